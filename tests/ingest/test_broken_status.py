"""Feeds that freeze, stop, empty, misdate a snapshot or renumber their stations."""

import shutil

import numpy as np
import pandas as pd
import pytest

import distfuse
from distfuse import DemandForecaster, InputError
from distfuse.data.storage import Location
from distfuse.ingest.collecting.folder import Collection
from tests.support.commands import codes, result_of
from tests.support.docks import CAPACITY, hours_in, make_town
from tests.support.trips import counts_in

pytestmark = pytest.mark.slow
HOUR = pd.Timedelta(hours=1)
START = pd.Timestamp("2022-04-06 14:00")
TOWN = make_town(days=18, minutes=10)


def status(after, until):
    return TOWN.status.query("@after < time <= @until")


def frozen(hours):
    last = TOWN.status.query("time == @START")
    times = pd.date_range(START, START + hours * HOUR, freq="10min")[1:]
    return pd.concat(last.assign(time=time) for time in times)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feeds")
    for name in ("estimated", "counted"):
        TOWN.prepare(folder / name, START, trips=name == "counted", until=START)
        DemandForecaster(holidays="US", hours=24).fit(folder / name).write(folder / f"{name}-forecast")
    return folder


@pytest.fixture
def folders(prepared, tmp_path):
    def copied(name):
        city = shutil.copytree(prepared / name, tmp_path / "city")
        return city, shutil.copytree(prepared / f"{name}-forecast", tmp_path / "forecast")

    return copied


def append(city, reports, trips_until=None, **options):
    reports.to_parquet(file := city.with_name("status.parquet"))
    trips = None
    if trips_until:
        TOWN.trips.query("@START <= started_at < @trips_until").to_parquet(trips := city.with_name("trips.parquet"))
    return distfuse.prepare(trips, city, status=file, append=True, until=trips_until, **options)


def update(city, forecast):
    return result_of("forecast", city, "--update", forecast, "--out", forecast)


def moves_in(forecast):
    file = forecast / "tables/moves.csv"
    return pd.read_csv(file) if file.exists() else pd.DataFrame()


def test_a_frozen_feed_teaches_nothing_and_heals(folders, tmp_path):
    city, forecast = folders("estimated")
    before = pd.read_parquet(forecast / "forecast.parquet")
    for hours in range(1, 5):
        account = append(city, frozen(hours))
        result = update(city, forecast)
    assert codes(account) == {"frozen_status"} and "old_status" in codes(result)
    after = pd.read_parquet(forecast / "forecast.parquet")
    assert after["origin"].eq(START).all() and moves_in(forecast).empty
    np.testing.assert_allclose(after["expected"], before["expected"], rtol=0.02)

    end = START + 20 * HOUR
    append(city, status(START + 4 * HOUR, end))
    assert not codes(update(city, forecast))
    TOWN.prepare(tmp_path / "clean", end, trips=False)
    ours = counts_in(city)
    assert ours.loc[:, START : START + 3 * HOUR].empty
    since = START.ceil("D")  # an estimate depends a little on the rest of its day
    pd.testing.assert_series_equal(ours.loc[:, since:], counts_in(tmp_path / "clean").loc[:, since:])


def test_a_feed_that_stands_still_in_a_declared_shutdown_is_believed(folders):
    city, _ = folders("estimated")
    assert codes(append(city, frozen(4))) == {"frozen_status"}
    assert not codes(append(city, frozen(5), shutdown="2022-04-06T14:00..2022-04-06"))
    assert not codes(append(city, frozen(6)))
    assert counts_in(city).loc[:, START:].tolist() == [0] * 8 * 6


@pytest.mark.parametrize("reports", [frozen(5), status(START - HOUR, START)], ids=["frozen", "stopped"])
def test_old_status_beside_trips_shows_its_age_and_gives_no_moves(folders, reports):
    city, forecast = folders("counted")
    assert len(moves_in(forecast))
    assert codes(append(city, reports, trips_until=START + 5 * HOUR)) in ({"frozen_status"}, {"old_status"})
    assert codes(update(city, forecast)) == {"old_status"} and moves_in(forecast).empty
    page = (forecast / "report.html").read_text()
    assert "5 hours old" in page and "full now" not in page and "empty now" not in page


def test_a_snapshot_without_bicycles_is_not_believed(folders, tmp_path):
    city, forecast = folders("estimated")
    before = moves_in(forecast)
    empty = frozen(1)[:8].assign(bikes=0, docks=CAPACITY)
    assert codes(append(city, empty)) == {"empty_status"}
    update(city, forecast)
    assert moves_in(forecast)["bring"].sum() == before["bring"].sum()

    end = START + 2 * HOUR
    later = status(START + pd.Timedelta(minutes=10), end)
    assert not codes(append(city, later))
    pd.concat([status("2000", START), later]).to_parquet(tmp_path / "without.parquet")
    distfuse.prepare(None, tmp_path / "without", status=tmp_path / "without.parquet")
    pd.testing.assert_frame_equal(hours_in(city), hours_in(tmp_path / "without"))


def test_a_feed_that_stays_empty_for_days_is_never_believed(folders):
    city, _ = folders("estimated")
    account = append(city, frozen(37).assign(bikes=0, docks=CAPACITY))
    assert codes(account) == {"empty_status"} and pd.Timestamp(account["status"]["latest"]) == START


@pytest.mark.parametrize("year", [2061, 2023, 2012])
def test_a_misdated_snapshot_moves_no_origin(folders, year):
    city, forecast = folders("estimated")
    assert codes(append(city, frozen(1)[:8].assign(time=START.replace(year=year)))) == {"stray_time"}
    append(city, status(START, START + HOUR))
    assert update(city, forecast)["latest_status"] == str((START + HOUR).to_datetime64().astype("datetime64[s]"))


def test_new_ids_at_the_same_places_carry_on_the_stations(folders, tmp_path):
    city, _ = folders("estimated")
    TOWN.stations.assign(station_id="new-" + TOWN.stations["station_id"]).to_csv(tmp_path / "new.csv", index=False)
    for hour in range(3):
        reports = status(START + hour * HOUR, START + (hour + 1) * HOUR)
        account = append(city, reports.assign(station_id="new-" + reports["station_id"]), stations=tmp_path / "new.csv")
        assert account["stations"] == 8 and codes(account) == ({"new_ids"} if hour == 0 else set())
    TOWN.prepare(tmp_path / "clean", START + 3 * HOUR, trips=False)
    pd.testing.assert_series_equal(counts_in(city), counts_in(tmp_path / "clean"))


def test_ids_that_change_within_one_file_carry_on_the_stations(folders, tmp_path):
    city, _ = folders("estimated")
    TOWN.stations.assign(station_id="new-" + TOWN.stations["station_id"]).to_csv(tmp_path / "new.csv", index=False)
    later = status(START + HOUR, START + 2 * HOUR)
    reports = pd.concat([status(START, START + HOUR), later.assign(station_id="new-" + later["station_id"])])
    account = append(city, reports, stations=tmp_path / "new.csv")
    assert account["stations"] == 8 and codes(account) == {"new_ids"}


def test_moved_renamed_and_resized_stations_change(folders, tmp_path):
    city, forecast = folders("estimated")
    changed = TOWN.stations.copy()
    changed.loc[0, ["lat", "name", "capacity"]] = [40.699, "New Corner", 30]
    changed.to_csv(tmp_path / "changed.csv", index=False)
    append(city, status(START, START + HOUR), stations=tmp_path / "changed.csv")
    update(city, forecast)
    for folder in (city, forecast / "model"):
        first = pd.read_parquet(folder / "stations.parquet").iloc[0]
        assert first[["lat", "name", "capacity"]].tolist() == [40.699, "New Corner", 30]


def test_reports_without_a_table_resize_a_station(folders):
    city, _ = folders("estimated")
    reports = status(START, START + HOUR)
    append(city, reports.assign(docks=reports["docks"] + 8 * (reports["station_id"] == "s0")))
    assert pd.read_parquet(city / "stations.parquet")["capacity"].tolist() == [CAPACITY + 8] + [CAPACITY] * 7


def test_a_new_stations_status_waits_for_its_trips(folders, tmp_path):
    city, _ = folders("counted")
    reports = status(START, START + 5 * HOUR)
    new = reports.query("station_id == 's0'").assign(station_id="s8")
    assert append(city, pd.concat([reports, new]))["status"]["dropped"] == {"unknown_station": len(new)}
    pd.concat([TOWN.stations, TOWN.stations[:1].assign(station_id="s8", lat=40.75, name="Late")]).to_csv(
        tmp_path / "more.csv", index=False
    )
    TOWN.trips.query("@START <= started_at")[:50].to_parquet(tmp_path / "trips.parquet")
    distfuse.prepare(tmp_path / "trips.parquet", city, stations=tmp_path / "more.csv", append=True)
    hours = hours_in(city)
    assert hours.loc["s8", "bikes"].tolist() == hours.loc["s0", "bikes"].loc[START:].tolist()


def test_another_citys_feed_is_refused(folders, tmp_path):
    city, _ = folders("estimated")
    TOWN.stations.assign(lon=-87.6).to_csv(tmp_path / "far.csv", index=False)
    with pytest.raises(InputError, match="another city"):
        append(city, status(START, START + HOUR), stations=tmp_path / "far.csv")


def collect(folder, reports):
    """Record the reports as `collect` would."""
    collection = Collection.open(Location.of(folder))
    collection.describe("town", "America/New_York")
    collection.add_stations(TOWN.stations)
    unknown = ("ebikes", "other_vehicles", "bikes_disabled", "docks_disabled", "returning", "last_reported")
    for time, snapshot in reports[reports["time"].dt.minute % 20 == 0].groupby("time"):
        second = int(time.tz_localize("America/New_York").timestamp())
        collection.add(snapshot.assign(vehicle_types=None, **dict.fromkeys(unknown)), second)


@pytest.mark.parametrize("with_trips", [True, False])
def test_with_until_an_append_reads_only_the_new_reports_and_all_of_them(tmp_path, with_trips):
    feed = tmp_path / "feed"
    city = tmp_path / "city"
    past_the_hour = pd.Timedelta(minutes=20)
    latest = START - 20 * HOUR
    for hours in range(3):
        until = START + hours * HOUR
        collect(feed, status(latest, until + past_the_hour))
        latest = until + past_the_hour
        TOWN.trips.query("started_at < @until").to_parquet(trips := tmp_path / "trips.parquet")
        account = distfuse.prepare(trips if with_trips else None, city, status=feed, until=until, append=hours > 0)
        assert pd.Timestamp(account["status"]["latest"]) == latest and pd.Timestamp(account["until"]) == until
    assert account["status"]["reports_read"] <= 8 * 6 * 3  # one file, of six hours at most


def test_a_damaged_file_of_the_feed_stops_no_append(tmp_path):
    feed = tmp_path / "feed"
    collect(feed, status(START - 14 * HOUR, START))
    distfuse.prepare(None, city := tmp_path / "city", status=feed)
    damaged = min((feed / "status").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:200])
    for hours, expected in ((1, {"damaged_file"}), (2, set())):
        collect(feed, status(START + (hours - 1) * HOUR, START + hours * HOUR))
        account = distfuse.prepare(None, city, status=feed, append=True)
        assert codes(account) == expected and pd.Timestamp(account["until"]) == START + hours * HOUR
