"""Net flow on a simulated city in which the homes' trips end at the offices, and the other way round."""

import numpy as np
import pandas as pd
import pytest

import distfuse
from distfuse import Backtest, DemandForecaster, InputError
from tests.support.commands import invoke, result_of
from tests.support.seasons import make_seasonal_city

pytestmark = pytest.mark.slow

DAYS = 35


@pytest.fixture(scope="module")
def sides():
    departures, arrivals = (make_seasonal_city(stations=6, days=DAYS, kinds=2) for _ in range(2))
    means = departures.rows["mean"].to_numpy().reshape(6, -1)[::-1].ravel()
    arrivals.rows = arrivals.rows.assign(mean=means, count=np.random.default_rng(1).poisson(means))
    departures.stations["capacity"] = [100, 20, 100, 100, 100, 30]
    return departures, arrivals


def test_the_stock_is_what_the_true_demand_needs(sides):
    departures, arrivals = sides
    model = DemandForecaster(days=1, confidence=0.8).fit(*departures.until(28).frames, arrivals.until(28).counts)
    hours, stock = model.predict(), model.predict_stock()
    leaving, coming = (side.rows["mean"].to_numpy().reshape(6, DAYS, 24)[:, 28] for side in sides)
    np.testing.assert_allclose(hours["net_flow"], hours["arrivals"] - hours["expected"])
    assert np.corrcoef(hours["net_flow"], (coming - leaving).ravel())[0, 1] > 0.97
    rng = np.random.default_rng(0)
    net = rng.poisson(coming, (5000, 6, 24)) - rng.poisson(leaving, (5000, 6, 24))
    lower, upper = (hours[f"net_flow_{end}"].to_numpy().reshape(6, 24) for end in ("lower", "upper"))
    assert 0.88 < ((lower <= net) & (net <= upper)).mean() < 0.98
    for column, used in {"bikes": -net.cumsum(axis=2).min(axis=2), "docks": net.cumsum(axis=2).max(axis=2)}.items():
        assert 0.75 < (used <= stock[column].to_numpy()).mean() < 0.92
    assert stock["bikes"][:3].min() > stock["bikes"][3:].max(), "homes drain in the morning"
    surer = model.set_params(confidence=0.99).predict_stock()
    assert (surer[["bikes", "docks"]] > stock[["bikes", "docks"]]).all(axis=None)


def test_the_command_ranks_against_capacity_and_updates(sides, tmp_path):
    first, ends = (side.until(21).write(tmp_path / name) for name, side in zip("da", sides, strict=True))
    out = tmp_path / "out"
    assert result_of("forecast", first, "--arrivals", ends, "--days=2", "--out", out)["confidence"] == 0.9
    ranked = pd.read_csv(out / "tables/stock_ranking.csv").query("rank == 1").set_index("risk")
    assert ranked["station_id"].to_dict() == {"drains": "s1", "fills": "s5"}
    assert "not taken at an empty station" in (out / "report.html").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(distfuse.load(out).predict_stock(days=2), pd.read_parquet(out / "stock.parquet"))

    later = sides[0].until(22.5).write(tmp_path / "later")
    assert "fitted with arrivals" in invoke("forecast", later, "--update", out, "--out", out).stderr
    whole = sides[1].until(DAYS).write(tmp_path / "whole")
    result_of("forecast", later, "--arrivals", whole, "--update", out, "--hours=12", "--out", out)
    assert pd.read_parquet(out / "stock.parquet")["hours"].tolist() == [12] * 6
    assert "given twice" in invoke("forecast", first, "--arrivals", first, "--out", out).stderr


def test_bad_input(sides):
    departures, arrivals = (side.until(DAYS) for side in sides)
    with pytest.raises(InputError, match="confidence is 90"):
        DemandForecaster(confidence=90).fit(*departures.frames)
    with pytest.raises(InputError, match="ends on 2022-03-27, and the departures on 2022-04-10"):
        DemandForecaster().fit(*departures.frames, sides[1].until(21).counts)
    with pytest.raises(InputError, match="unknown station 'other'"):
        DemandForecaster().fit(*departures.frames, arrivals.counts.replace("s0", "other"))


def test_jersey_citys_stock_lasts_as_often_as_asked(shared_data, tmp_path, without_ray):
    for name, arrivals in {"starts": False, "ends": True}.items():
        distfuse.prepare(shared_data / "raw/jersey-city-2021", tmp_path / name, arrivals=arrivals)
    backtest = Backtest(weeks=["2021-04-10", "2021-04-24"], holidays="US", competitors="none", out=tmp_path / "run")
    scores = backtest.fit(tmp_path / "starts", arrivals=tmp_path / "ends").tables_["stock"].set_index("method")
    assert scores["lasted"]["distfuse"].between(0.87, 0.96).all()

    starts, ends = (pd.read_parquet(tmp_path / name / "counts") for name in ("starts", "ends"))
    days = [starts["station_id"], starts["time"].dt.normalize().rename("day")]
    used = (starts["count"] - ends["count"]).groupby(days).cumsum().groupby(days).max().clip(lower=0)
    stock = pd.read_parquet(tmp_path / "run/stock.parquet").join(used, ["station_id", "day"])
    assert (stock["bikes_used"] == stock["count"]).all()
