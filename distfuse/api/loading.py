"""`load`, which opens any saved model."""

from typing import Any

from distfuse.api.wording import for_python
from distfuse.data.folders import Snapshot, read_consistently
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError

_OF_FORECASTS = ("forecast.json", "forecaster.json")


@for_python
def load(folder: PathLike) -> Any:
    """Open a saved model, or the model of a run or of a forecast.

    Parameters
    ----------
    folder : path
        Local or in S3, as any release has written it.

    Returns
    -------
    FusedLasso or DemandForecaster
        Fitted, and so ready to predict. From a run of `cv` or `study`, it also has the search's `cv_results_`,
        `best_params_`, `best_score_` and `tables_`.

    Examples
    --------
    >>> import distfuse
    >>> distfuse.simulate("city", stations=10, days=21, status=False)
    >>> distfuse.DemandForecaster(holidays="KR").fit("city").save("model")
    >>> len(distfuse.load("model").predict(hours=3))
    30
    """
    where = Location.of(folder)
    return read_consistently(where, (*_OF_FORECASTS, "model.json"), lambda: _loaded(where))


def _loaded(folder: Location) -> Any:
    """Only the product that is needed is imported."""
    if any(map(Snapshot.of(folder).has, _OF_FORECASTS)):
        from distfuse.api.forecasters import loaded_forecaster

        return loaded_forecaster(folder)

    if Snapshot.of(folder).has("model/forecaster.json"):
        raise InputError(
            f"{folder}/forecast.json is missing. Restore it from a copy. Or carry on from the model alone, which is "
            f"in {folder}/model, and write to a new folder."
        )

    from distfuse.api.estimators import loaded_fused_lasso

    return loaded_fused_lasso(folder)
