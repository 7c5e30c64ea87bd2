"""Seasons, holidays that come back, other weekends and weekly patterns, in simulated cities with a known demand."""

import numpy as np
import pandas as pd
import pytest

import distfuse
from distfuse import DemandForecaster, DistfuseWarning
from distfuse.calendars.city import CityCalendar
from distfuse.calendars.days import Days
from distfuse.calendars.holidays import Holidays
from distfuse.calendars.weekend import weekend_of_country
from distfuse.forecast.city.constants import FilterConstants
from distfuse.forecast.city.occasions import occasions_on
from distfuse.forecast.city.seasons import daylight_hours
from distfuse.forecast.components import FACTORS
from distfuse.ingest.holidays import holidays_given
from tests.support.seasons import FIRST_DAY, make_seasonal_city

pytestmark = pytest.mark.filterwarnings("ignore:Without .?.?holidays")


def fitted(city, day, **options):
    past = city.until(day)
    return DemandForecaster(**options).fit(past.counts, past.stations, past.covariates)


def daily_bias(city, forecaster, **length):
    rows = city.against_truth(forecaster.predict(**length))
    totals = rows.groupby(rows["time"].dt.normalize())[["expected", "mean"]].sum()
    return totals["expected"] / totals["mean"]


@pytest.mark.parametrize(
    ("day", "latitude", "hours"),
    # Almanacs give a quarter of an hour more, since they count the sun's upper edge and refraction.
    [("2024-06-21", 51.5, 16.4), ("2024-12-21", 51.5, 7.6), ("2024-12-21", -36.85, 14.5), ("2024-03-05", 0, 12)],
)
def test_the_length_of_the_day(day, latitude, hours):
    assert daylight_hours(np.datetime64(day), latitude) == pytest.approx(hours, abs=0.1)


def test_the_season_is_expected_to_turn_opposite_ways_in_the_two_hemispheres():
    seasons = []
    for latitude in (50, -50, 0):
        city = make_seasonal_city(days=21)  # in March
        city.stations["lat"] += latitude - 40.7
        seasons.append(fitted(city, 21, days=14).predict_components()["season"].iloc[-1])
    assert seasons[0] > 1.04 and seasons[1] < 0.96 and seasons[2] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "level", [lambda day: np.minimum(35 - day, 0) * 0.06, lambda day: (day > 35) * np.sin(day * 2) / 4]
)
def test_the_intervals_widen_after_forecasts_have_missed(level):
    def width(city):
        forecaster = fitted(city, 35).update(city.until(49, since=35).counts)
        day = forecaster.predict_city().iloc[-1]
        return np.log(day["upper"] / day["lower"]), forecaster._fitted().departures.city.state.misses.widening

    calm_width, calm_widening = width(make_seasonal_city(stations=3, days=49, rate=100, shocks=0.03))
    wild_width, wild_widening = width(make_seasonal_city(stations=3, days=49, rate=100, shocks=0.03, level=level))
    assert calm_widening < 1.3 and wild_widening > 2 and wild_width > 1.4 * calm_width


@pytest.mark.slow
def test_one_years_lockdown_is_no_season():
    city = make_seasonal_city(
        stations=3, days=620, rate=30, shocks=0.05, level=lambda day: -1.0 * (abs(day - 190) < 45)
    )
    city.stations["lat"] -= 40.7
    forecaster = fitted(city, 365 + 230, days=14)
    assert "yearly_curve" in forecaster.settings_["left_out"]
    np.testing.assert_allclose(forecaster.predict_components()["season"], 1, atol=0.01)


@pytest.mark.slow
def test_the_time_of_year_is_learnt_from_earlier_years():
    city = make_seasonal_city(stations=3, days=765, rate=30, level=lambda day: 0.2 * np.sin(4 * np.pi * day / 365.25))
    city.stations["lat"] -= 40.7
    forecaster = fitted(city, 720, days=42)
    true_rise = np.exp(0.2 * np.diff(np.sin(4 * np.pi * np.array([719, 761]) / 365.25))[0]) - 1
    assert true_rise / 2 < forecaster.predict_components()["season"].iloc[-1] - 1 < true_rise


def test_a_lasting_shutdown_becomes_the_level_and_a_storm_does_not():
    lockdown = make_seasonal_city(days=49, rate=50, level=lambda day: np.where(day >= 35, -2.2, 0))
    assert lockdown.bias(fitted(lockdown, 42).predict()) == pytest.approx(1, abs=0.15)
    storm = make_seasonal_city(days=49, rate=50, level=lambda day: np.where((day >= 40) & (day < 42), -2.2, 0))
    assert daily_bias(storm, fitted(storm, 42))[2:].between(0.85, 1.15).all()


@pytest.mark.slow
def test_each_holiday_and_its_eve_are_learnt_apart_from_the_other_holidays(tmp_path):
    city = make_seasonal_city(stations=3, days=1030, rate=30, kinds=1)
    time = city.rows["time"].dt
    city.scale((time.month == 12) & (time.day == 25), 0.05)
    city.scale((time.month == 12) & (time.day == 23), 1.5)
    forecaster = fitted(city, (pd.Timestamp("2024-12-21") - FIRST_DAY).days, holidays="GB-ENG")
    bias = daily_bias(city, forecaster)
    assert bias["2024-12-25"] < 2 and bias["2024-12-23"] == pytest.approx(1, abs=0.2)
    assert forecaster.predict_components().set_index("day")["occasion"]["2024-12-25"] == "Christmas Day"
    forecaster.write(tmp_path)
    assert pd.read_csv(tmp_path / "tables/occasions.csv")["occasion"][0] == "Christmas Day"


@pytest.mark.parametrize(
    ("code", "day", "weekend"),
    [("US", "2024", (5, 6)), ("IL", "2024", (4, 5)), ("IR", "2023", (4,)), ("CN", "2024-10-13", (5, 6))],
)
def test_a_countrys_weekend(code, day, weekend):
    assert weekend_of_country(code, np.datetime64(day, "D")) == weekend


def test_a_make_up_day_is_a_working_day():
    dates = np.datetime64("2024-10-10") + np.arange(4)  # China worked on Saturday the 12th
    assert Days.of(dates, CityCalendar(Holidays("CN"), official=True)).kinds.tolist() == [0, 0, 0, 2]
    assert Days.of(dates, CityCalendar(Holidays("CN"))).kinds.tolist() == [0, 0, 1, 2]


@pytest.mark.parametrize(("earlier", "code"), [(1, None), (1, "IL"), (4, None)])
def test_a_city_whose_week_is_shifted_gets_the_same_forecast(earlier, code, tmp_path):
    city = make_seasonal_city(days=28)
    usual = fitted(city, 28).predict()
    counts = city.until(28).counts
    # Fifteen weeks on, Israel has no holidays.
    counts["time"] += pd.Timedelta(days=7 * 15 * bool(code) - earlier)
    DemandForecaster(holidays=code).fit(counts, city.stations).save(tmp_path)
    moved = distfuse.load(tmp_path)
    np.testing.assert_allclose(moved.predict()["expected"], usual["expected"], rtol=0.06 if code else 0.01)
    assert moved.profiles_.columns[24] == {1: "Friday 00", 4: "Tuesday 00"}[earlier]


def test_one_day_off_a_week_is_found():
    city = make_seasonal_city(days=42)
    saturday = city.rows["time"].dt.day_of_week == 5
    city.rows.loc[saturday, "mean"] = city.rows["mean"].shift(24)[saturday]
    city.scale(saturday, 1)
    rows = city.against_truth(fitted(city, 35).predict()).query("time.dt.day_of_week == 5")
    assert (rows["expected"] - rows["mean"]).abs().sum() < 0.12 * rows["mean"].sum()


def test_a_weekend_that_the_counts_contradict_is_warned_of():
    city = make_seasonal_city(days=28)
    with pytest.warns(DistfuseWarning, match="Friday and Saturday, but the counts look as if it were Saturday and Sun"):
        fitted(city, 28, holidays="IL")


@pytest.mark.parametrize("weekdays", [[2], [1, 4]])
def test_a_weekly_market_is_forecast_at_its_level_and_the_other_days_at_theirs(weekdays, tmp_path):
    city = make_seasonal_city(days=70)
    city.stations["lat"] -= 40.7  # where no season is expected
    time, near = city.rows["time"].dt, city.rows["station_id"].isin(["s0", "s1", "s7"])
    city.scale(near & time.day_of_week.isin(weekdays) & time.hour.between(9, 13), 3)
    fitted(city, 60).save(tmp_path)
    new = city.until(63, 60)
    forecaster = distfuse.load(tmp_path).update(new.counts, new.stations)
    rows = city.against_truth(forecaster.predict()).query("9 <= time.dt.hour < 14 and time.dt.day_of_week < 5")
    groups = rows.groupby([rows["station_id"].isin(["s0", "s1", "s7"]), rows["time"].dt.day_of_week.isin(weekdays)])
    bias = groups["expected"].sum() / groups["mean"].sum()
    assert len(bias) == 4 and bias.between(0.9, 1.1).all(), bias
    assert {own["station"] for own in forecaster.settings_["weekly_patterns"]} == {0, 1, 7}


def test_one_concert_is_no_weekly_pattern():
    city = make_seasonal_city(days=42)
    city.scale(city.rows["time"].between(city.hour(30.75), city.hour(30.9)) & (city.rows["station_id"] == "s2"), 30)
    assert not fitted(city, 42).settings_["weekly_patterns"]


@pytest.mark.parametrize("origin", [35, 35.5])
def test_the_components_multiply_to_the_citys_forecast_and_name_their_causes(origin):
    city = make_seasonal_city(days=43, rate=20, weather=lambda table: -0.5 * (table["rain"] > 0), kinds=2)
    forecaster = fitted(city, origin, holidays=["2022-04-13"])
    parts, days = forecaster.predict_components().set_index("day"), forecaster.predict_city().set_index("day")
    np.testing.assert_allclose(parts[["level", *FACTORS]].prod(axis=1), days["expected"])
    assert parts["recent"].between(0.9, 1.1).all()
    assert parts["holiday"]["2022-04-13"] < 0.7 and parts["holiday"]["2022-04-16"] == pytest.approx(1)
    wet = city.weather.set_index("time")["rain"][parts.index] > 0
    assert wet.any() and parts["weather"][wet].max() < 0.9 * parts["weather"][~wet].min()


def test_the_citys_hours_add_up_to_its_days_and_their_bounds_hold():
    held = []
    for seed in range(3):
        city = make_seasonal_city(seed, days=49, rate=10, shocks=0.15)
        forecaster = fitted(city, 42)
        hours = forecaster.predict_city_hours().set_index("time")
        np.testing.assert_allclose(hours["expected"].resample("D").sum(), forecaster.predict_city()["expected"])
        stations = forecaster.predict().groupby("time")[["lower", "upper"]].sum()
        assert (hours["upper"] - hours["lower"]).sum() < 0.7 * (stations["upper"] - stations["lower"]).sum()
        held.append(city.rows.groupby("time")["count"].sum()[hours.index].between(hours["lower"], hours["upper"]))
    assert 0.86 < np.mean(held) < 0.98


@pytest.mark.parametrize("code", ["ES", "DE", "IN", "GB", "CA", "AU", "CH", "US", "FR", "NO", "DE-BY"])
def test_a_country_whose_regions_have_more_holidays_is_warned_of(code, recwarn):
    holidays_given(code)
    assert any("without a region" in str(warning.message) for warning in recwarn) == (
        code not in ("US", "FR", "NO", "DE-BY")
    )


def test_days_that_are_holidays_in_practice_count():
    days = np.array(["2024-06-21", "2024-12-23", "2024-12-24"], "datetime64[D]")
    assert Holidays("SE").names(days) == ["Midsummer Eve", "", "Christmas Eve"]


def test_two_holidays_on_one_day_each_have_their_effect():
    day = np.array(["2008-05-01"], "datetime64[D]")
    [occasions] = occasions_on(day, CityCalendar(Holidays("DE-BY")), FilterConstants())
    assert sorted(occasion.name for occasion in occasions) == ["Ascension Day", "Labor Day"]
