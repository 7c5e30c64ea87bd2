"""Exports that are stuck, stale, cut off or of another city."""

import shutil
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import distfuse
from distfuse import DemandForecaster, InputError
from distfuse.ingest.times.period import RequestedPeriod
from distfuse.options import PrepareOptions
from distfuse.stats.silences import unlikely_silences
from tests.support.commands import codes, invoke, result_of
from tests.support.trips import between, counts_in, make_trips, tallied

pytestmark = pytest.mark.slow
HOUR = pd.Timedelta(hours=1)
NOON = pd.Timestamp("2022-04-13 12:00")
ZONE = "America/New_York"
TRIPS = make_trips(days=20, rate=6)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("broken")
    between(TRIPS, "2022", NOON).to_csv(folder / "past.csv", index=False)
    distfuse.prepare(folder / "past.csv", folder / "city", timezone=ZONE, until=NOON)
    DemandForecaster(holidays="US", hours=24).fit(folder / "city").write(folder / "forecast")
    return folder


@pytest.fixture
def city(prepared, tmp_path):
    return shutil.copytree(prepared / "city", tmp_path / "city")


@pytest.fixture
def forecast(prepared, tmp_path):
    return shutil.copytree(prepared / "forecast", tmp_path / "forecast")


def append(city, rows, **options):
    rows.to_csv(file := city.with_name("new.csv"), index=False)
    return distfuse.prepare(file, city, append=True, **options)


def update(city, forecast):
    result = result_of("forecast", city, "--update", forecast, "--out", forecast)
    return result, pd.read_parquet(forecast / "forecast.parquet")


@pytest.mark.parametrize("export", [between(TRIPS, NOON - 6 * HOUR, NOON), between(TRIPS, "2022", "2022-04-01")])
def test_a_stuck_export_leaves_the_forecast_as_it_was_and_late_trips_mend_it(city, forecast, export):
    before = pd.read_parquet(forecast / "forecast.parquet")
    for hours in range(1, 6):
        account = append(city, export, until=NOON + hours * HOUR)
        result, table = update(city, forecast)
    assert codes(account) == codes(result) == {"silent_city"}
    assert pd.Timestamp(result["origin"]) == NOON
    np.testing.assert_allclose(table["expected"], before["expected"], rtol=0.01)

    end = NOON + 6 * HOUR
    assert not codes(append(city, between(TRIPS, NOON, end), until=end))
    result, _ = update(city, forecast)
    assert pd.Timestamp(result["origin"]) == end and not codes(result)
    counts = counts_in(city)
    assert counts[counts > 0].to_dict() == tallied(between(TRIPS, "2022", end))


def test_the_forecast_tells_of_arrivals_that_are_stuck_alone(prepared, city):
    past = pd.read_csv(prepared / "past.csv")
    past = past.assign(ended_at=past["started_at"], end_station_id=past["start_station_id"])
    past.to_csv(file := city.with_name("ends.csv"), index=False)
    distfuse.prepare(file, arrivals := city.with_name("arrivals"), arrivals=True, until=NOON + 5 * HOUR)
    forecaster = DemandForecaster(holidays="US", hours=24).fit(city, arrivals=arrivals)
    assert codes(forecaster.summary()) == {"silent_city"}
    append(city, between(TRIPS, NOON, NOON + 5 * HOUR), until=NOON + 5 * HOUR)
    assert "silent_city" in codes(forecaster.update(city, arrivals=arrivals).summary())


def test_trips_that_never_come_leave_a_gap_and_no_zeros(city):
    end = NOON + 8 * HOUR
    assert codes(append(city, between(TRIPS, NOON + 5 * HOUR, end), until=end)) == {"silent_city"}
    hours = counts_in(city).index.get_level_values("time").unique()
    assert list(hours[hours >= NOON]) == [NOON + number * HOUR for number in (5, 6, 7)]
    assert not codes(append(city, between(TRIPS, end, end + HOUR), until=end + HOUR))


def test_a_declared_shutdown_is_believed_and_remembered(city):
    nothing = TRIPS[:0]
    assert not codes(append(city, nothing, until=NOON + 4 * HOUR, shutdown="2022-04-13T12:00..2022-04-14"))
    assert not codes(append(city, nothing, until="2022-04-15T00:00"))
    assert counts_in(city).loc[:, NOON:].tolist() == [0] * 6 * 36
    with pytest.raises(InputError, match="'soon' is not a period"):
        append(city, nothing, shutdown="soon")


def test_a_shutdown_may_be_declared_afterwards_without_files(city):
    append(city, TRIPS[:0], until=NOON + 4 * HOUR)
    result = result_of("prepare", "--append", "--shutdown", "2022-04-13", "--out", city)
    assert pd.Timestamp(result["until"]) == NOON + 4 * HOUR and result["warnings"] == []


def test_a_shutdown_may_end_at_a_bare_hour_and_is_on_the_local_clock():
    period = RequestedPeriod(PrepareOptions(shutdown="1970-01-01T14..1970-01-01T17"))
    assert np.flatnonzero(period.is_shut(np.arange(72))).tolist() == [14, 15, 16]
    with pytest.raises(InputError, match="local times"):
        RequestedPeriod(PrepareOptions(shutdown="2022-04-13T14:00Z..2022-04-13T17:00Z"))


def test_nights_weekly_closures_and_a_fading_storm_are_believed():
    hours = np.arange(28 * 24)
    is_open = (hours % 24 >= 6) & (hours // 24 % 7 != 3)
    events = pd.Series(np.random.default_rng(0).poisson(40, len(hours)) * is_open, hours)
    storm = 26 * 24 + 9
    events.loc[storm : storm + 8] = [3, 1, 1, 0, 0, 0, 0, 0, 2]
    assert [first for first, _ in unlikely_silences(events) if first > 7 * 24] == []
    events.loc[storm : storm + 2] = 40
    assert unlikely_silences(events)[-1] == (storm + 3, storm + 8)


def test_a_metro_may_have_nobody_before_it_opens():
    hours = np.arange(15 * 24)
    events = pd.Series(np.select([hours % 24 > 4, hours % 24 == 4], [50_000, 200]), hours)
    events.iloc[-20] = 0
    assert unlikely_silences(events) == []


def test_neither_a_change_of_the_clocks_nor_a_part_of_a_day_is_a_fault(tmp_path):
    hours = pd.date_range("2022-03-01", "2022-03-14 03:00", freq="h").drop("2022-03-13 02:00")
    counts = pd.MultiIndex.from_product([list("abc"), hours], names=["station_id", "time"]).to_frame(index=False)
    counts["count"] = np.random.default_rng(0).poisson(100, len(counts))
    cut = pd.Timestamp("2022-03-11 12:00")
    counts[counts["time"] < cut].to_csv(tmp_path / "past.csv", index=False)
    distfuse.prepare(tmp_path / "past.csv", city := tmp_path / "city", timezone=ZONE, until=cut)
    assert append(city, between(counts, cut, cut + 48 * HOUR, "time"), until=cut + 48 * HOUR)["alerts"] == []


def test_an_until_ahead_of_the_citys_clock_is_refused(city):
    ahead = datetime.now(ZoneInfo(ZONE)).replace(tzinfo=None) + timedelta(hours=2)
    with pytest.raises(InputError, match=f"is in the future.*in {ZONE}"):
        append(city, TRIPS[:0], until=ahead.isoformat())


def of_another_city(rows):
    return rows.assign(start_station_id="x" + rows["start_station_id"], start_lng=-87.6)


@pytest.mark.parametrize(
    "foreign",
    [
        of_another_city,
        lambda rows: rows.assign(start_lng=-87.6),
        lambda rows: of_another_city(rows).drop(columns=["start_lat", "start_lng"]),
    ],
    ids=["other ids", "the same ids", "no coordinates"],
)
def test_another_citys_trips_are_refused(city, foreign):
    before = counts_in(city)
    with pytest.raises(InputError, match="another city.*force"):
        append(city, foreign(between(TRIPS, NOON, NOON + 3 * HOUR)))
    pd.testing.assert_series_equal(counts_in(city), before)


def test_a_forced_mistake_is_undone_and_the_forecast_follows(city, forecast):
    before = pd.read_parquet(forecast / "forecast.parquet")
    account = append(city, of_another_city(between(TRIPS, NOON, NOON + 30 * HOUR)), force=True)
    assert account["stations"] == 12 and "far_stations" in codes(account)
    assert update(city, forecast)[1]["station_id"].nunique() == 12

    assert result_of("prepare", "--undo", "--out", city)["stations"] == 6
    result, table = update(city, forecast)
    assert codes(result) == {"dataset_corrected"}
    pd.testing.assert_frame_equal(table, before)
    assert "dataset_corrected" not in codes(update(city, forecast)[0])


def test_the_forecast_follows_a_dataset_that_was_made_again(prepared, city, forecast):
    before = pd.read_parquet(forecast / "forecast.parquet")
    append(city, of_another_city(between(TRIPS, NOON, NOON + 3 * HOUR)), force=True)
    update(city, forecast)
    distfuse.prepare(prepared / "past.csv", city, timezone=ZONE, until=NOON)
    result, table = update(city, forecast)
    assert codes(result) == {"dataset_corrected"}
    pd.testing.assert_frame_equal(table, before)


def test_a_slow_update_does_not_bring_back_what_was_undone(city, forecast):
    append(city, between(TRIPS, NOON, NOON + 3 * HOUR), until=NOON + 3 * HOUR)
    slow = distfuse.load(forecast).update(city)
    distfuse.prepare(None, city, undo=True)
    update(city, forecast)
    with pytest.raises(InputError, match="holds a later forecast"):
        slow.write(forecast)
    assert distfuse.load(forecast).origin_ == NOON


def test_an_append_is_checked_as_a_first_file_is(city):
    later = between(TRIPS, "2022-04-14", "2022-04-16")
    twice = pd.concat([later, later.assign(ride_id="again " + later["ride_id"])])
    append(city, between(TRIPS, NOON, "2022-04-14"))
    [alert] = append(city, twice)["alerts"]
    assert alert["code"] == "implausible_counts" and "twice the trips" in alert["message"]


@pytest.mark.parametrize("order", [list(TRIPS), ["started_at", "start_lat", "start_lng", "start_station_id"]])
def test_a_last_row_that_is_cut_anywhere_makes_no_station_and_no_second_trip(tmp_path, order):
    trips = TRIPS.assign(start_station_id=TRIPS["start_station_id"] + "-dock")[order]
    past = between(trips, "2022-04-12", NOON)
    new = between(trips, NOON, NOON + HOUR)
    past.to_csv(tmp_path / "past.csv", index=False)
    distfuse.prepare(tmp_path / "past.csv", tmp_path / "past")
    text = new.to_csv(index=False).rstrip()
    for lost in range(1, len(text.splitlines()[-1]), 7):
        city = shutil.copytree(tmp_path / "past", tmp_path / f"cut-{lost}")
        (tmp_path / "cut.csv").write_text(text[:-lost])
        distfuse.prepare(tmp_path / "cut.csv", city, append=True, until=NOON + HOUR)
        assert append(city, new, until=NOON + HOUR)["stations"] == 6, lost
        assert counts_in(city).sum() == len(past) + len(new), lost


def test_a_routine_remark_is_no_alert(city):
    between(TRIPS, NOON - HOUR, NOON + HOUR).to_csv(file := city.with_name("new.csv"), index=False)
    result = result_of("prepare", file, "--append", "--until", NOON + HOUR, "--out", city)
    assert result["alerts"] == []
    result = result_of("forecast", city, "--out", city.with_name("out"))
    assert result["warnings"] and result["alerts"] == []


def test_a_forecast_without_its_manifest_says_so(city, forecast):
    (forecast / "forecast.json").unlink()
    outcome = invoke("forecast", city, "--update", forecast, "--out", forecast)
    assert outcome.exit_code == 2 and "forecast.json" in outcome.stderr


def test_jersey_citys_afternoon_survives_a_stuck_export(shared_data, tmp_path):
    files = sorted((shared_data / "raw/jersey-city-2021").iterdir())[1:]
    trips = pd.concat(pd.read_csv(file, dtype=str) for file in files)
    noon = pd.Timestamp("2021-04-20 12:00")
    trips[trips["started_at"] < str(noon)].to_csv(file := tmp_path / "export.csv", index=False)
    distfuse.prepare(file, city := tmp_path / "city", timezone=ZONE, until=noon)
    forecaster = DemandForecaster(holidays="US", hours=12).fit(city)
    before = forecaster.predict()["expected"].sum()
    for hours in (1, 2, 3):
        account = distfuse.prepare(file, city, append=True, until=noon + hours * HOUR)
        forecaster.update(city)
    assert codes(account) == {"silent_city"} and forecaster.origin_ == noon
    assert forecaster.predict()["expected"].sum() == pytest.approx(before, rel=0.01)
