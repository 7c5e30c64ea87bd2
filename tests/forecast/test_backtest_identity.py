"""A backtest resumes only a run whose results it would have given itself."""

import contextlib
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from distfuse.backtest import run as backtests
from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.errors import InputError
from distfuse.forecast.city import constants
from distfuse.options import BacktestOptions
from tests.support.seasons import make_seasonal_city

EVENTS = pd.DataFrame({"event": ["fair"], "start": ["2022-03-23"], "factor": [2.0]})


class RowsWithoutRay:
    """Reads the rows in this process, and gives empty tables in place of a week's replay."""

    def __init__(self, cluster, dataset, **_):
        self.blocks = LocalBlocks([dataset.read()])

    def run(self, function, *arguments):
        return function(self.blocks, *arguments)

    def map(self, work, weeks):
        return [dict.fromkeys(["weeks", "station_days", "city_days"], pd.DataFrame({"count": [0]})) for _ in weeks]


@pytest.fixture(scope="module")
def dataset():
    city = make_seasonal_city(days=28).until(28)
    hours = np.unique(city.counts["time"])
    covariates = pd.DataFrame({"time": hours, "alert": np.arange(len(hours)) % 2 * 1.0})
    return Dataset.from_frames(city.counts, city.stations.assign(capacity=1), covariates)


@pytest.fixture
def backtest(tmp_path, monkeypatch):
    monkeypatch.setattr(backtests, "connect", lambda *_: contextlib.nullcontext())
    monkeypatch.setattr(backtests, "ClusterRows", RowsWithoutRay)

    def run(dataset, **options):
        options = BacktestOptions(out=tmp_path, holidays="US", competitors="none", **options)
        return backtests.backtest(dataset, None, options)

    return run


def with_stations(dataset, **columns):
    return replace(dataset, stations=dataset.stations.assign(**columns))


def as_an_earlier_release_stored_it(folder):
    manifest = json.loads((folder / "run.json").read_text())
    manifest.pop("details", None)
    (folder / "run.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize(("first", "second"), [(EVENTS, None), (None, EVENTS)])
@pytest.mark.parametrize("is_old", [False, True])
def test_events_that_only_one_run_has_are_a_difference(backtest, dataset, tmp_path, first, second, is_old):
    backtest(dataset, events=first)
    if is_old:
        as_an_earlier_release_stored_it(tmp_path)
    with pytest.raises(InputError, match="its events"):
        backtest(dataset, events=second)


CHANGES = {
    "opened": lambda dataset: with_stations(dataset, opened=pd.Timestamp("2022-03-09")),
    "closed": lambda dataset: with_stations(dataset, closed=pd.Timestamp("2022-03-30")),
    "unknown_capacities": lambda dataset: with_stations(dataset, capacity=np.nan),
    "timezone": lambda dataset: replace(dataset, timezone="America/New_York"),
    "planned_stations": lambda dataset: replace(dataset, planned=()),
    "categories": lambda dataset: replace(dataset, covariates=dataset.covariates.astype(str).astype("category")),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_dataset_that_differs_in_a_detail_is_refused(backtest, dataset, name):
    backtest(dataset)
    with pytest.raises(InputError, match=f"its {name} is"):
        backtest(CHANGES[name](dataset))


def test_another_version_of_the_filter_is_refused(backtest, dataset, monkeypatch):
    backtest(dataset)
    monkeypatch.setattr(constants, "LATEST_FILTER", constants.LATEST_FILTER + 1)
    with pytest.raises(InputError, match="its filter is"):
        backtest(dataset)


def test_other_dates_for_the_same_holiday_code_are_refused(backtest, dataset, monkeypatch):
    backtest(dataset)
    monkeypatch.setattr("distfuse.calendars.holidays.Holidays.among", lambda _, days: days == days[20])
    with pytest.raises(InputError, match="its holiday_dates is"):
        backtest(dataset)


def test_the_same_run_resumes_whatever_the_stations_are_called(backtest, dataset):
    backtest(dataset, events=EVENTS)
    assert not backtest(with_stations(dataset, name="Renamed"), events=EVENTS).warnings


def test_an_earlier_release_s_run_resumes_and_warns_only_if_weeks_are_added(backtest, dataset, tmp_path):
    backtest(dataset)
    as_an_earlier_release_stored_it(tmp_path)
    assert not backtest(dataset).warnings
    next((tmp_path / "weeks").iterdir()).unlink()
    with pytest.warns(UserWarning, match="earlier release"):
        backtest(dataset)
