"""Forecasts of simulated cities, against their true demand."""

import numpy as np
import pandas as pd
import pytest

from distfuse import DemandForecaster, DistfuseWarning, InputError
from tests.support.seasons import make_seasonal_city

pytestmark = pytest.mark.slow


def fitted(city, day, **options):
    return DemandForecaster(**options).fit(*city.until(day).frames)


def of(forecast, station):
    return forecast[forecast["station_id"] == station]


def test_the_level_follows_a_season_that_turns():
    city = make_seasonal_city(days=127, level=lambda day: 1.5 * np.sin(np.pi * np.minimum(day, 110) / 110))
    rows = city.against_truth(fitted(city, 120).predict())
    assert len(rows) == 9 * 168 and rows["expected"].sum() / rows["mean"].sum() == pytest.approx(1, abs=0.06)
    assert np.average(np.abs(np.log(rows["expected"] / rows["mean"])), weights=rows["mean"]) < 0.12


def test_ten_years_of_seasons():
    city = make_seasonal_city(stations=3, days=3660, level=lambda day: 0.8 * np.sin(2 * np.pi * day / 365.25))
    assert city.bias(fitted(city, 3653).predict()) == pytest.approx(1, abs=0.12)


def test_from_the_middle_of_a_day_that_is_running_high():
    city = make_seasonal_city(days=24, rate=20, shocks=0.05, level=lambda day: 0.7 * (day // 1 == 15))
    model = fitted(city, 15.5, hours=30, quantiles=[0.9, 0.25])
    forecast, today, city_days = model.predict(), model.predict_days(), model.predict_city()
    assert list(forecast) == ["station_id", "time", "expected", "lower", "upper", "status", "q0.25", "q0.9", "origin"]
    assert of(forecast, "s3")["time"].tolist() == list(pd.date_range(city.hour(15.5), periods=30, freq="h"))
    assert (forecast[["lower", "q0.25", "q0.9", "upper"]].diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)
    assert city.bias(forecast[forecast["time"] == city.hour(15.5)]) == pytest.approx(1, abs=0.15)
    assert city_days["hours"].tolist() == [12, 18]
    by_day = forecast.groupby(["station_id", forecast["time"].dt.normalize()])["expected"].sum()
    np.testing.assert_allclose(today["expected"], by_day)
    np.testing.assert_allclose(city_days["expected"], by_day.groupby("time").sum())


def test_totals_allow_for_stations_moving_together():
    city = make_seasonal_city(stations=30, days=77, shocks=0.2)
    model = fitted(city, 70)
    totals, stations = model.predict_city(), model.predict_days()
    half_width = (totals["upper"] - totals["lower"]) / 2 / totals["expected"]
    assert half_width.between(1.645 * 0.2 * 0.8, 1.645 * 0.2 * 1.8).all(), "independent stations would give 0.04"
    assert ((stations["upper"] - stations["lower"]) / 2 / stations["expected"]).mean() > half_width.mean()


class TestWeather:
    @staticmethod
    def effect(weather):
        return -0.8 * (1 - np.exp(-weather["rain"] / 3)) - ((weather["warmth"] - 24) / 18) ** 2

    @pytest.fixture(scope="class")
    @classmethod
    def city(cls):
        return make_seasonal_city(days=107, rate=10, weather=cls.effect, shocks=0.03)

    @pytest.fixture(scope="class")
    @classmethod
    def model(cls, city):
        past = city.until(100)
        return DemandForecaster().fit(past.counts, past.stations, city.weather[city.weather["time"] < city.hour(100)])

    def test_rain_levels_off_and_heat_turns(self, city, model):
        def total(rain, warmth):
            return model.predict_city(city.weather[-168:].assign(rain=rain, warmth=warmth), days=1)["expected"].item()

        for rain, warmth in [(2, 24), (10, 24), (20, 24), (0, 12), (0, 36)]:
            true = self.effect({"rain": rain, "warmth": warmth})
            assert np.log(total(rain, warmth) / total(0, 24)) == pytest.approx(true, abs=0.1), (rain, warmth)

    def test_unknown_weather_is_typical_with_wider_intervals(self, city, model):
        with pytest.warns(
            DistfuseWarning, match="rain, warmth .* unknown for 168 of the 168 hours.*typical of the season"
        ):
            unknown = model.predict_city()
        known, typical = model.predict_city(city.weather), np.exp(self.effect(city.weather)).mean()
        fine = model.predict_city(city.weather[-168:].assign(rain=0, warmth=24))
        assert unknown["expected"].sum() / fine["expected"].sum() == pytest.approx(typical, abs=0.08)
        assert (unknown.eval("upper / lower") > 1.5 * known.eval("upper / lower")).all()

    def test_one_unknown_hour_changes_that_hour_alone(self, city, model):
        hour = city.hour(102.5)
        with pytest.warns(DistfuseWarning, match="rain .* unknown for 1 of the 168 hours"):
            gap = model.predict(city.weather.assign(rain=city.weather["rain"].mask(city.weather["time"] == hour)))
        changed = ~np.isclose(gap["expected"], model.predict(city.weather)["expected"])
        assert set(gap["time"][changed]) == {hour}


def test_a_per_station_covariate_known_and_unknown():
    city = make_seasonal_city(days=30, events=True)
    counts = city.until(29).counts
    counts["count"] = counts["count"].mask(counts["time"] >= city.hour(28))
    model = DemandForecaster(days=2).fit(counts, city.stations)
    with pytest.warns(DistfuseWarning, match="per-station event is unknown for 216 station-hours"):
        rows = city.against_truth(model.predict())
    known = rows["time"] < city.hour(29)
    bias = rows[known].groupby("event")[["expected", "mean"]].sum().eval("expected / mean")
    assert bias.tolist() == pytest.approx([1, 1], abs=0.08)
    assert rows["expected"][~known].sum() / rows["mean"][~known].sum() == pytest.approx(1, abs=0.08)


class TestStationsThatChange:
    @pytest.fixture(scope="class")
    @classmethod
    def city(cls):
        city = make_seasonal_city(stations=18, days=77)
        city.close("s0", last=69)  # opened yesterday
        city.close("s1", first=23)  # closed for 47 days
        city.close("s2", first=64, last=68)
        city.close("s6")
        gone = (city.rows["station_id"] == "s7") & city.rows["time"].between(city.hour(50), city.hour(70), "left")
        planned = (city.rows["station_id"] == "s12") & (city.rows["time"] < city.hour(70))
        city.rows = city.rows[~gone & ~planned]
        return city

    @pytest.fixture(scope="class")
    @classmethod
    def model(cls, city):
        return fitted(city, 70)

    def test_statuses_and_totals(self, model):
        forecast = model.predict()
        statuses = forecast.groupby("station_id")["status"].agg(set)
        assert statuses[statuses != {"open"}].to_dict() == {
            **{station: {"new"} for station in ("s0", "s12")},
            **{station: {"closed"} for station in ("s1", "s6", "s7")},
        }
        totals = model.predict_city()
        assert totals["expected"].sum() == pytest.approx(forecast.query("status != 'closed'")["expected"].sum())
        assert set(totals["stations"]) == {15}

    @pytest.mark.parametrize(
        ("station", "within"), [("s0", 0.25), ("s1", 0.1), ("s2", 0.1), ("s7", 0.1), ("s6", 0.3), ("s12", 0.3)]
    )
    def test_expected_is_the_demand_if_open(self, city, model, station, within):
        rows = city.against_truth(of(model.predict(), station))
        assert rows["expected"].sum() / rows["mean"].sum() == pytest.approx(1, abs=within)
        assert np.corrcoef(rows["expected"], rows["mean"])[0, 1] > 0.85

    def test_outages_are_listed(self, city, model):
        outages = model.outages_.set_index("station_id")
        assert outages["kind"].to_dict() == {"s0": "before opening", "s1": "ongoing", "s2": "outage", "s6": "ongoing"}
        near = pd.Timedelta(hours=10)
        assert city.hour(64) - near <= outages["start"]["s2"] <= city.hour(64)
        assert city.hour(68) <= outages["end"]["s2"] <= city.hour(68) + near

    def test_a_planned_station_has_wide_intervals(self, model):
        width = model.predict_days().eval("width = (upper - lower) / expected").groupby("station_id")["width"].mean()
        assert width["s12"] > 3 * width["s13"]


def test_quiet_stations_have_no_outages_and_stay_quiet():
    city = make_seasonal_city(stations=30, days=63, rate=0.04, shocks=0.3)
    model = fitted(city, 56)
    assert model.outages_.empty and set(model.predict()["status"]) == {"open"}
    assert model.predict()["expected"].mean() == pytest.approx(city.rows["mean"].mean(), rel=0.25)


@pytest.mark.parametrize(
    ("first", "last", "status"), [(40, 42, "open"), (38, 39.5, "open"), (20, 41, "open"), (30, 42, "closed")]
)
def test_a_shutdown_of_the_whole_network_is_not_learnt(first, last, status):
    city = make_seasonal_city(days=49)
    city.close(None, first, last)
    model = fitted(city, 42)
    assert city.bias(model.predict()) == pytest.approx(1, abs=0.15) and set(model.predict()["status"]) == {status}
    assert (model.outages_["hours"] >= 24 * (last - first)).all() and len(model.outages_)


def test_own_edges_choose_whom_a_planned_station_borrows_from():
    city = make_seasonal_city(days=21)
    past = city.until(14)
    model = DemandForecaster(edges=[("s0", "s7"), ("s0", "s8")])
    profiles = model.fit(past.counts[past.counts["station_id"] != "s0"], past.stations).profiles_
    np.testing.assert_allclose(profiles.loc["s0"], profiles.loc[["s7", "s8"]].mean(), rtol=0.05)
    assert profiles["working day 08"]["s0"] < profiles["working day 08"]["s1"] / 4, "the nearest are homes"


@pytest.mark.parametrize(
    "change", ["one station", "shut at night", "weekdays alone", "a long gap", "huge counts", "one trip"]
)
def test_odd_networks(change):
    city = make_seasonal_city(
        stations=1 if change == "one station" else 4, days=77, rate=1e5 if change == "huge counts" else 4
    )
    time = city.rows["time"]
    if change == "shut at night":
        city.rows.loc[time.dt.hour < 5, ["count", "mean"]] = 0
    if change == "one trip":
        city.rows = city.rows.assign(count=(city.rows.index == 900) * 1, mean=1 / len(time))
    dropped = {"weekdays alone": time.dt.day_of_week >= 5, "a long gap": time.between(city.hour(15), city.hour(68))}
    city.rows = city.rows[~dropped.get(change, time.isna())]
    forecast = fitted(city, 70).predict()
    assert np.isfinite(forecast["expected"]).all() and (forecast["lower"] <= forecast["upper"]).all()
    if change == "one trip":
        assert forecast["expected"].sum() < 5
    else:
        assert city.bias(forecast) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("days", "options", "message"),
    [
        (13.9, {}, "too little history: 13 days, where a forecast needs 14"),
        (14, {"days": 43}, "past the limit of 42 days"),
        (14, {"hours": 0}, "hours is 0"),
        (14, {"days": 1.5}, "days is 1.5"),
        (14, {"days": 1, "hours": 3}, "Both days and hours"),
        (14, {"quantiles": [0.5, 90]}, "a quantile is 90"),
        (14, {"interval": "wide"}, "interval is 'wide'"),
    ],
)
def test_bad_input(days, options, message):
    with pytest.raises(InputError, match=message):
        fitted(make_seasonal_city(days=14), days, **options)
