import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_poisson_deviance

from distfuse import Backtest, DemandForecaster
from distfuse.backtest.boosted import forecast_boosted
from distfuse.backtest.replay import Replay
from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days
from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.fit import fit_model
from distfuse.forecast.inputs import ForecastInputs
from distfuse.history.window import Window
from distfuse.options import HORIZONS, ForecasterOptions
from tests.support.commands import invoke, result_of
from tests.support.seasons import make_seasonal_city

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def city():
    city = make_seasonal_city(days=35, shocks=0.15, weather=lambda weather: -0.05 * weather["rain"])
    city.close("s2", first=29.2, last=33)
    city.rows = city.rows.drop(index=city.rows.sample(frac=0.02, random_state=0).index)
    return city


def forecasts_of(city):
    """For the week from day 28: ours and the boosted model's, at each horizon."""
    dataset, tables = Dataset.from_frames(*city.frames), {}
    blocks, panel = LocalBlocks([dataset.read()]), dataset.read()
    replay = Replay(
        blocks,
        fit_model(blocks, ForecastInputs.of(dataset, ForecasterOptions()), np.datetime64("2022-04-04", "h")),
    )
    window = Window(panel.stations, Days.of(panel.days, CityCalendar()), panel.counts)
    for horizon in HORIZONS:
        boosted = forecast_boosted(window, dataset.stations, dataset.covariates, horizon)[replay.counts >= 0]
        tables[horizon] = replay.tables(horizon, Bounds(0.9)).rows.drop(columns="count").assign(boosted=boosted)
    return tables


@pytest.fixture(scope="module")
def honest(city):
    return forecasts_of(city.until(35))


@pytest.mark.parametrize("day", [28, 29 + 9 / 24, 31])
def test_nothing_forecast_from_an_origin_moves_with_the_counts_after_it(city, honest, day):
    changed, origin = city.until(35), city.hour(day)
    later = changed.counts["time"] >= origin
    changed.counts.loc[later, "count"] = np.random.default_rng(0).integers(0, 60, later.sum())
    changed.counts.loc[later & (changed.counts["station_id"] == "s5"), "count"] = 0
    for before, after in zip(honest.values(), forecasts_of(changed).values(), strict=True):
        settled = before["origin"] <= origin
        pd.testing.assert_frame_equal(before[settled], after[settled], check_exact=True)
        assert settled.all() or (before["expected"] != after["expected"])[~settled].all()


def test_a_run_is_right_resumes_and_is_not_mixed_with_another(city, tmp_path, local_ray):
    dataset, run = city.until(35).write(tmp_path / "city"), tmp_path / "run"
    result = result_of("backtest", dataset, "--horizon=day", "--quantiles=0.5", "--out", run)
    rows = pd.read_parquet(run / "forecasts.parquet")
    assert list(rows)[:8] == ["station_id", "time", "origin", "expected", "lower", "upper", "status", "q0.5"]
    assert (rows["origin"] == rows["time"].dt.normalize()).all()
    observed = rows.merge(city.until(35, since=14).counts, "outer", on=["station_id", "time"])
    assert (observed["count_x"] == observed["count_y"]).all()
    assert [week["week"] for week in result["weeks"]] == ["2022-03-21", "2022-03-28", "2022-04-04"]
    for week, (_, own) in zip(result["weeks"], rows.groupby("week"), strict=True):
        for name, column in {"": "expected", "four_week_mean_": "four_week_mean", "boosted_": "boosted"}.items():
            assert week[f"{name}deviance"] == pytest.approx(mean_poisson_deviance(own["count"], own[column]))
        assert week["coverage"] == pytest.approx(own.eval("lower <= count <= upper").mean())
    assert set(rows.query("station_id == 's2' and origin >= '2022-04-07' and time < '2022-04-08'")["status"]) == {
        "closed"
    }
    totals = rows.query("status != 'closed'").groupby("origin")[["expected", "count"]].sum()
    np.testing.assert_allclose(pd.read_csv(run / "tables/city_days.csv")[["expected", "count"]], totals)
    assert [len(pd.read_csv(run / f"tables/by_{name}.csv")) for name in ("week", "lead", "station")] == [3, 24, 9]

    kept = sorted((run / "weeks").iterdir())
    kept[0].unlink()
    shuffled = city.until(35)
    shuffled.counts = shuffled.counts.sample(frac=1, random_state=0)
    again = invoke(
        "backtest", shuffled.write(tmp_path / "shuffled", 3), "--horizon=day", "--quantiles=0.5", "--out", run
    )
    assert "Resuming: 2 of 3 weeks" in again.stderr and sorted((run / "weeks").iterdir()) == kept
    pd.testing.assert_frame_equal(pd.read_parquet(run / "forecasts.parquet"), rows)

    shuffled.counts.loc[0, "count"] += 1
    other = invoke("backtest", shuffled.write(tmp_path / "other"), "--horizon=day", "--quantiles=0.5", "--out", run)
    assert other.exit_code == 2 and "made from other data" in other.stderr
    assert 'its horizon is "day", not "week"' in invoke("backtest", dataset, "--quantiles=0.5", "--out", run).stderr
    assert "keeps no model" in invoke("predict", run, dataset, "--out", tmp_path / "f.csv").stderr


def test_a_week_ahead_is_what_forecast_gave_then(city, without_ray):
    replayed = Backtest(weeks="2022-04-04", competitors="none").fit(*city.until(35).frames)
    both = replayed.forecasts_.merge(
        DemandForecaster().fit(*city.until(28).frames).predict(), on=["station_id", "time"]
    )
    assert len(both) == len(replayed.forecasts_) and list(replayed.scores_.index) == ["distfuse", "four-week mean"]
    np.testing.assert_allclose(both["expected_x"], both["expected_y"], rtol=1e-5)


@pytest.mark.parametrize(
    ("days", "flags", "message"),
    [
        (35, ["--weeks=2022-04-05"], "week from 2022-04-05 is outside the data"),
        (35, ["--weeks=2021-04-05"], "runs from 2022-03-07 to 2022-04-10"),
        (35, ["--weeks=2022-03-20"], "too little history before the week from 2022-03-20: 13 days"),
        (35, ["--weeks=4"], "'4' is not a day"),
        (20, [], "20 days, where a backtest needs 21"),
    ],
)
def test_bad_weeks(city, tmp_path, without_ray, days, flags, message):
    outcome = invoke("backtest", city.until(days).write(tmp_path / "city"), *flags, "--out", tmp_path / "run")
    assert outcome.exit_code == 2 and message in outcome.stderr and not (tmp_path / "run").exists()
