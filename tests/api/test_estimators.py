import pytest
from sklearn.base import clone

import distfuse
from tests.support.cities import make_city


def test_the_public_names():
    names = (
        "Backtest DemandForecaster DistfuseWarning FusedLasso FusedLassoCV InputError RunError Study collect describe "
        "load prepare route score simulate"
    )
    assert distfuse.__all__ == names.split() and all(callable(getattr(distfuse, name)) for name in distfuse.__all__)


def test_parameters_behave_as_in_scikit_learn():
    model = distfuse.FusedLasso(radius=600, lambda_l=1, lambda_n=1, lambda_h=1).fit(*make_city().frames)
    copy = clone(model).set_params(lambda_h=5)
    assert copy.get_params() == model.get_params() | {"lambda_h": 5} and not hasattr(copy, "objective_")
    with pytest.raises(distfuse.InputError, match="not fitted yet"):
        copy.predict()
    assert clone(distfuse.Study(competitors=["ingarch"])).get_params()["competitors"] == ["ingarch"]
