"""What users hand to the estimators and to `predict`."""

import datetime
import inspect
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.metrics import d2_tweedie_score
from sklearn.utils.validation import check_is_fitted

import distfuse
from distfuse import DemandForecaster, DistfuseWarning, FusedLasso, InputError
from distfuse.backtest.weeks import weeks_given
from distfuse.calendars import holidays
from distfuse.forecast.bounds import Bounds
from tests.support.cities import make_city
from tests.support.commands import invoke, result_of

POINT = {"radius": 600, "lambda_l": 1, "lambda_n": 1, "lambda_h": 1}
CITY = make_city(own_covariates=True)
ESTIMATORS = [FusedLasso, distfuse.FusedLassoCV, distfuse.Study, DemandForecaster, distfuse.Backtest]


@pytest.fixture(scope="module")
def model():
    return FusedLasso(**POINT).fit(*CITY.frames)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.convert_dtypes(),
        lambda frame: pl.from_pandas(frame).with_columns(pl.col(pl.String).cast(pl.Categorical)),
        lambda frame: pl.from_pandas(frame).lazy(),
        pa.Table.from_pandas,
    ],
    ids=["Arrow dtypes", "nullable", "polars", "lazy", "Arrow"],
)
def test_every_kind_of_table(model, convert):
    counts, stations, weather = map(convert, CITY.frames)
    fitted = FusedLasso(**POINT).fit(counts, stations, weather)
    expected = model.predict(CITY.counts, covariates=CITY.covariates)["expected"]
    np.testing.assert_allclose(fitted.predict(counts, covariates=weather)["expected"], expected)


@pytest.mark.parametrize("convert", [list, np.array, pd.Series])
def test_every_kind_of_list(convert):
    assert Bounds.of(DemandForecaster(quantiles=convert([0.9, 0.1]))).quantiles == (0.1, 0.9)
    weeks = weeks_given(convert(list(pd.to_datetime(["2022-03-28", "2022-03-21"]))))
    assert list(map(str, weeks)) == ["2022-03-21", "2022-03-28"]


def test_whole_number_ids_merge_back():
    city = make_city(weather=False)
    counts, stations = (frame.assign(station_id=frame["station_id"].str[1:].astype(int)) for frame in city.frames[:2])
    fitted = FusedLasso(**POINT).fit(counts, stations)
    assert fitted.predict(counts)["station_id"][0] == "0"
    assert len(counts.merge(fitted.predict(counts, id_type=int))) == len(counts)
    assert len(stations.merge(DemandForecaster(hours=2).fit(counts, stations).predict())) == 2 * len(stations)


@pytest.mark.parametrize("name", ["time", "date"])
def test_daily_covariates(name):
    days = CITY.covariates[::24].reset_index(drop=True)[["time", "warmth"]]
    hourly = CITY.covariates[["time"]].assign(warmth=np.repeat(days["warmth"].to_numpy(), 24))
    daily = days if name == "time" else days.assign(date=days["time"].dt.date).drop(columns="time")
    first, second = (FusedLasso(**POINT).fit(CITY.counts, CITY.stations, table) for table in (hourly, daily))
    assert first.objective_ == second.objective_


def test_scikit_learns_score_and_check(model):
    expected = model.predict(CITY.counts, covariates=CITY.covariates)["expected"]
    score = model.score(CITY.counts, covariates=CITY.covariates)
    assert score == pytest.approx(d2_tweedie_score(CITY.counts["count"], expected, power=1))
    check_is_fitted(model)
    for estimator in ESTIMATORS:
        assert all(f"\n{name} : " in inspect.getdoc(estimator) for name in estimator().get_params())
        with pytest.raises(NotFittedError):
            check_is_fitted(estimator())


@pytest.mark.parametrize("wrong", [object(), {"a": 1}, [[None]], b"x"])
def test_a_wrong_kind_of_value_is_an_input_error(model, tmp_path, wrong):
    calls = [
        lambda name=name, kind=kind: kind(**(POINT if kind is FusedLasso else {}) | {name: wrong}).fit(*CITY.frames)
        for kind in ESTIMATORS
        for name in kind().get_params()
    ]
    for call in calls:
        with pytest.raises(InputError):
            call()
    for name in ("data", "stations", "covariates", "start", "end", "interval", "id_type", "timezone"):
        with pytest.raises(InputError):
            model.predict(**{"data": CITY.counts, "covariates": CITY.covariates, name: wrong})
    for name in ("trips", "out", "stations", "covariates", "covariate", "start", "time_column", "sites"):
        with pytest.raises(InputError):
            distfuse.prepare(**{"trips": tmp_path, "out": tmp_path / "out", name: wrong})


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (FusedLasso, "method"),
        (distfuse.FusedLassoCV, "metric"),
        (distfuse.Study, "metric"),
        (distfuse.Backtest, "horizon"),
    ],
)
def test_an_unknown_choice_is_named(kind, name):
    with pytest.raises(InputError, match=f"{name} 'other' is unknown. Choose from"):
        kind(**{name: "other"}).fit(*CITY.frames)


@pytest.mark.parametrize("estimator", [FusedLasso(**POINT), DemandForecaster()])
def test_data_that_is_not_hourly(estimator):
    hour = CITY.counts["time"].dt.hour
    for rows in (hour == 12, hour % 3 == 1):
        with pytest.raises(InputError, match=r"not hourly|is not the start of a (day|3-hour step)"):
            estimator.fit(CITY.counts[rows], CITY.stations)
    with pytest.warns(DistfuseWarning, match="no rows at 02:00, 03:00 on any day"):
        estimator.fit(CITY.counts[~hour.isin([2, 3])], CITY.stations)


@pytest.mark.parametrize("kind", ["predict", "forecast"])
def test_covariates_unlike_those_of_training(kind):
    counts = CITY.counts[["station_id", "time", "count"]]
    coming = CITY.covariates[:24].assign(time=pd.date_range("2021-06-03", periods=24, freq="h"))
    fitted = (FusedLasso(**POINT) if kind == "predict" else DemandForecaster(days=1)).fit(counts, *CITY.frames[1:])
    days = {"start": "2021-06-03", "end": "2021-06-03"} if kind == "predict" else {}
    for name, values in [("warmth", coming["warmth"] + 273.15), ("warmth", 9999), ("rain", 7.5)]:
        with pytest.raises(InputError, match=f"Covariate '{name}' is"):
            fitted.predict(covariates=coming.assign(**{name: values}), **days)
    with pytest.warns(DistfuseWarning, match="'warmth' reaches 35, outside the range"):
        fitted.predict(covariates=coming.assign(warmth=35, rain=0.3), **days)


def test_a_per_station_covariate_and_a_model_without_ranges(model, tmp_path):
    with pytest.raises(InputError, match="Covariate 'bikes' is 9999"):
        model.predict(CITY.counts.assign(bikes=9999), covariates=CITY.covariates)
    model.save(tmp_path / "model")
    manifest = json.loads((tmp_path / "model/model.json").read_text())
    for covariate in manifest["covariates"]:
        del covariate["seen"]
    (tmp_path / "model/model.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="far past any in training"), np.errstate(over="ignore"):
        distfuse.load(tmp_path / "model").predict(
            CITY.counts.assign(bikes=9999), covariates=CITY.covariates, interval=0.9
        )


def test_predict_and_forecast_read_files_as_prepare_does(tmp_path):
    city = make_city()
    dataset, hours = city.write(tmp_path / "city"), pd.date_range("2021-06-03", periods=24, freq="h")
    coming = city.covariates[:24].assign(time=hours)
    stamps = (hours + pd.Timedelta("5h")).strftime("%d/%m/%Y %H:%M")
    raw = pd.DataFrame(
        {"valid (UTC)": stamps, "mm": coming["rain"] * 2.5, "warmth": coming["warmth"], "air": coming["air"]}
    )
    raw.replace({"mm": {0: -9}}).to_csv(tmp_path / "raw.csv", index=False)
    coming.to_csv(tmp_path / "plain.csv", index=False)
    (tmp_path / "new.csv").write_text("kiosk code,N,E\ns0,40.7,-74\n")
    reading = ["--timezone=America/New_York", "--date-order=day-first", "--hour-ending=all", "--covariate=rain=mm>0"]
    reading += ["--missing-values=rain=-9", "--fill=rain=zero"]
    stations = ["--stations", tmp_path / "new.csv", "--lat-column=N", "--lon-column=E"]
    result_of("fit", dataset, "--method=no-interaction", "--out", tmp_path / "model")
    for command, out in (
        (
            [
                "predict",
                tmp_path / "model",
                dataset,
                "--from=2021-06-03",
                "--to=2021-06-03",
                "--out",
                tmp_path / "f.parquet",
            ],
            "f.parquet",
        ),
        (["forecast", dataset, "--days=1", "--out", tmp_path / "f"], "f/forecast.parquet"),
    ):
        assert "--date-order" in invoke(*command, "--covariates", tmp_path / "raw.csv").stderr
        tables = []
        for flags in ([tmp_path / "plain.csv"], [tmp_path / "raw.csv", *reading]):
            result_of(*command, *stations, "--covariates", *flags)
            tables.append(pd.read_parquet(tmp_path / out))
        pd.testing.assert_frame_equal(*tables)


def test_a_model_keeps_its_holidays_whatever_the_package_says_later(tmp_path, monkeypatch):
    counts = CITY.counts[["station_id", "time", "count"]]
    with pytest.warns(DistfuseWarning, match="GB without a region.*GB-ENG"):
        fitted = FusedLasso(**POINT, holidays="GB").fit(counts, CITY.stations)
    fitted.save(tmp_path / "model")
    days = {"start": "2021-05-30", "end": "2022-01-04"}
    before = fitted.predict(**days)
    monkeypatch.setattr(holidays, "holidays_of", lambda _: {datetime.date(2021, 6, 1)})
    pd.testing.assert_frame_equal(distfuse.load(tmp_path / "model").predict(**days), before)
