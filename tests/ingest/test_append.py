import itertools
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import distfuse
from distfuse import DistfuseWarning, InputError
from distfuse.data.dataset import Dataset
from distfuse.data.storage import Location
from distfuse.ingest.trips import counting, merging
from tests.formats.test_forecasts_version_1 import STORED
from tests.support.kills import killed_at
from tests.support.trips import between, counts_in, make_trips, tallied

TRIPS = make_trips()
HOUR, START = pd.Timedelta(hours=1), pd.Timestamp("2022-03-31 21:00")  # three hours before a new month
pytestmark = pytest.mark.filterwarnings("ignore::distfuse.DistfuseWarning")


@pytest.fixture
def run(tmp_path):
    numbers = itertools.count()

    def run(*tables, out="city", date_format=None, **options):
        files = [tmp_path / f"{next(numbers)}.csv" for _ in tables]
        for file, table in zip(files, tables, strict=True):
            file.write_text(table if isinstance(table, str) else table.to_csv(index=False, date_format=date_format))
        account = distfuse.prepare(files, tmp_path / out, **options)
        assert account["trips_read"] == sum(len(table) for table in tables) or "count" in tables[0]
        return account

    return run


def assert_as_at_once(run, tmp_path, table, **options):
    run(table, out="at-once", **options)
    pd.testing.assert_series_equal(counts_in(tmp_path / "city"), counts_in(tmp_path / "at-once"))


@pytest.mark.parametrize("with_until", [True, False])
@pytest.mark.parametrize("options", [{}, {"arrivals": True}, {"from_first_trip": True}], ids=str)
def test_hour_by_hour_is_the_same_as_at_once(run, tmp_path, with_until, options):
    """The files go by the trips' ends, so each has trips of the hour before. A station joins on the way."""
    trips = TRIPS[(TRIPS["start_station_id"] != "s5") | (TRIPS["started_at"] > START + 9 * HOUR)]
    trips = trips[trips["end_station_id"] != "s5"]
    run(between(trips, "2022", START, "ended_at"), until=START if with_until else None, **options)
    for hours in (*range(5), 11):
        first, end = START + min(hours, 5) * HOUR, START + (hours + 1) * HOUR
        run(between(trips, first, end, "ended_at"), append=True, until=end if with_until else None)
    whole = between(trips, "2022", end, "ended_at")
    assert_as_at_once(run, tmp_path, whole, until=end if with_until else None, **options)
    assert "s5" in counts_in(tmp_path / "city").index


def to_minutes(trips):
    return trips.assign(started_at=trips["started_at"].dt.floor("min"))


@pytest.mark.parametrize(
    "shape",
    [
        lambda trips: trips,
        lambda trips: to_minutes(trips),
        lambda trips: trips.drop(columns="ride_id"),
        lambda trips: to_minutes(trips).drop(columns=["ride_id", "end_station_id"]),
    ],
    ids=["ids", "ids and minutes", "no ids", "only minutes"],
)
def test_overlapping_late_and_repeated_files_count_once(run, tmp_path, shape):
    trips = shape(between(TRIPS, "2022", "2022-04-01 12:00"))
    late = between(trips, "2022-03-30 07:00", "2022-03-30 10:00").query("start_station_id == 's0'")
    run(between(trips.drop(late.index), "2022", "2022-04-01 08:20"))
    window = between(trips, "2022-04-01 07:40", "2022-04-01 12:00")
    assert run(window, append=True)["dropped"] == {"duplicate": (window["started_at"] < "2022-04-01 08:20").sum()}
    assert run(late, append=True)["trips_counted"] == len(late)
    assert run(window[::-1], late, append=True)["trips_counted"] == 0
    counts = counts_in(tmp_path / "city")
    assert counts[counts > 0].to_dict() == tallied(trips)


def test_two_trips_of_one_second_are_told_apart_by_their_ids(run, tmp_path):
    run(TRIPS)
    assert run(TRIPS[500:510].assign(ride_id=range(10)), append=True)["trips_counted"] == 10
    assert run(TRIPS[600:610].drop(columns="ride_id"), append=True)["trips_counted"] == 0


@pytest.mark.parametrize("empty", ["", ",".join(TRIPS) + "\n"])
def test_a_file_without_trips_is_a_quiet_hour_only_with_until(run, tmp_path, empty):
    run(between(TRIPS, "2022", START), until=START)
    (tmp_path / "empty.csv").write_text(empty)
    before = counts_in(tmp_path / "city")
    with pytest.warns(DistfuseWarning, match="hold no trips"):
        distfuse.prepare(tmp_path / "empty.csv", tmp_path / "city", append=True)
    pd.testing.assert_series_equal(counts_in(tmp_path / "city"), before)
    for until in (START + 4 * HOUR, START):  # the second must not take hours back
        distfuse.prepare(tmp_path / "empty.csv", tmp_path / "city", append=True, until=until)
        assert counts_in(tmp_path / "city").drop(before.index).tolist() == [0] * 24


def test_options_stations_and_the_order_of_dates_are_remembered(run, tmp_path):
    (tmp_path / "stations.csv").write_text("id,lat,lon\n" + "".join(f"s{n},40.7{n},-74\n" for n in range(5)))
    odd, spelling = TRIPS.rename(columns={"started_at": "wann"}), {"date_format": "%d/%m/%Y %H:%M:%S"}
    options = {"time_column": "wann", "timezone": "Europe/Paris", "stations": tmp_path / "stations.csv"}
    run(odd[odd["wann"] < "2022-04-01"], **options, **spelling)
    later = odd[odd["wann"] >= "2022-04-01"]
    account = run(later, append=True, **spelling)
    assert account["dropped"] == {"unknown_station": (later["start_station_id"] == "s5").sum()}
    assert_as_at_once(run, tmp_path, odd, **options)
    for wrong, message in [({"timezone": "UTC"}, "zone is Europe/Paris"), ({"arrivals": True}, "counts departures")]:
        with pytest.raises(InputError, match=message):
            run(later, append=True, **wrong)
    (tmp_path / "more.csv").write_text("id,lat,lon\ns5,40.8,-74\n")
    added = run(later, append=True, stations=tmp_path / "more.csv")
    assert added["trips_counted"] == account["dropped"]["unknown_station"] and added["stations"] == 6


def test_a_renumbered_station_stays_one(run, tmp_path):
    run(between(TRIPS, "2022", "2022-04-01"))
    for day in (1, 2):
        assert (
            run(between(TRIPS, f"2022-04-0{day}", f"2022-04-0{day + 1}").replace("s1", "n1"), append=True)["stations"]
            == 6
        )
    counts = counts_in(tmp_path / "city")
    assert counts[counts > 0].to_dict() == tallied(TRIPS)


def test_weather_comes_with_the_trips_or_later(run, tmp_path):
    for name, days in {
        "past": pd.date_range("2022-03-28", periods=4),
        "next": pd.date_range("2022-04-01", periods=5),
    }.items():
        pd.DataFrame({"date": days, "mm": days.day % 2}).to_csv(tmp_path / f"{name}.csv", index=False)
    run(between(TRIPS, "2022", "2022-04-01"), covariates=tmp_path / "past.csv", covariate="wet=mm>0")
    with pytest.warns(DistfuseWarning, match="no wet for 48 of the new hours"):
        run(between(TRIPS, "2022-04-01", "2023"), append=True)
    run(TRIPS[-5:], append=True, covariates=tmp_path / "next.csv")
    assert Dataset.open(tmp_path / "city").covariates["wet"][::24].tolist() == [0, 1, 0, 1, 1, 0, 1, 0, 1]


def test_a_stray_stamp_does_not_move_the_end(run, tmp_path):
    run(between(TRIPS, "2022", START))
    stray = TRIPS[-1:].assign(started_at=START + 720 * HOUR)
    with pytest.warns(DistfuseWarning, match="set aside: 2022-04-30 21:00"):
        account = run(pd.concat([between(TRIPS, START, START + 12 * HOUR), stray]), append=True)
    assert (account["until"], account["dropped"]) == ("2022-04-01T09:00", {"stray_time": 1})


class TestTotals:
    TIMES = pd.date_range("2022-03-26", "2022-04-01 11:00", freq="h")
    TABLE = pd.DataFrame({"sensor_id": np.repeat(list("abcdefgh"), len(TIMES)), "time": np.tile(TIMES, 8)}).assign(
        count=lambda table: np.random.default_rng(0).poisson(4, len(table)),
        lat=lambda table: 48.8 + pd.factorize(table["sensor_id"])[0] / 100,
        lon=2.3,
    )

    @pytest.mark.parametrize("least", [0, 1], ids=["with zeros", "without zeros"])
    def test_late_counters_are_unobserved_until_their_rows_come(self, run, tmp_path, least):
        table = self.TABLE[self.TABLE["count"] >= least]
        late = (table["sensor_id"] > "c") & (table["time"] >= "2022-04-01 04:00")
        run(table[table["time"] < START])
        run(table[(table["time"] >= START) & ~late], append=True)
        assert counts_in(tmp_path / "city")["h"].index.max() < pd.Timestamp("2022-04-01 04:00")
        run(table[late], append=True)
        assert_as_at_once(run, tmp_path, table)

    def test_a_revised_total_replaces_the_old_one(self, run, tmp_path):
        run(self.TABLE)
        revised = self.TABLE.assign(
            count=self.TABLE["count"].mask(self.TABLE.index % 50 == 0, self.TABLE["count"] // 2)
        )
        with pytest.warns(DistfuseWarning, match="totals differ from those that the dataset had"):
            run(revised[revised["time"] >= "2022-03-26"], append=True)
        assert_as_at_once(run, tmp_path, revised)


def test_an_append_touches_only_its_own_months(run, tmp_path, monkeypatch):
    long = make_trips("2022-01-01", days=95, rate=1)
    run(between(long, "2022", "2022-04-04"))
    touched = []
    for name in ("read", "open", "write"):
        method = getattr(Location, name)
        monkeypatch.setattr(Location, name, lambda own, *a, method=method: touched.append(own.name) or method(own, *a))
    run(between(long, "2022-04-04", "2023"), append=True)
    assert {name[:7] for name in touched if name.startswith("2022")} == {"2022-04"}


def test_hours_whose_trips_are_not_remembered_keep_the_larger_count(run, tmp_path, monkeypatch):
    for module in (counting, merging):
        monkeypatch.setattr(module, "MOST_AT_FIRST", 300)
    run(between(TRIPS, "2022", START))
    with pytest.warns(DistfuseWarning, match="does not know its single trips before"):
        run(TRIPS, append=True)
    assert_as_at_once(run, tmp_path, TRIPS)


def test_a_dataset_of_the_first_release_takes_an_append(run, tmp_path):
    before = counts_in(shutil.copytree(STORED / "departures", tmp_path / "city"))
    ids, end = before.index.unique("station_id"), before.index.unique("time").max() + HOUR
    new = pd.DataFrame({"start_station_id": ids[0], "started_at": end + pd.to_timedelta(range(0, 60, 7), "min")})
    for _ in range(2):
        run(new, append=True, until=end + HOUR)
    after = counts_in(tmp_path / "city")
    pd.testing.assert_series_equal(after.loc[before.index], before, check_dtype=False, check_index_type=False)
    assert after.drop(before.index).tolist() == [9] + [0] * (len(ids) - 1)


def test_only_a_prepared_dataset_can_be_added_to(run, tmp_path):
    with pytest.raises(InputError, match="nothing to add to"):
        run(TRIPS, append=True)
    assert not (tmp_path / "city").exists()


def test_appends_at_the_same_time_lose_nothing(run, tmp_path):
    run(between(TRIPS, "2022", "2022-04-01"))
    later = between(TRIPS, "2022-04-01", "2023")
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda at: run(later[at::3], append=True, until="2022-04-03"), range(3)))
    assert_as_at_once(run, tmp_path, TRIPS, until="2022-04-03")


def test_a_killed_append_can_be_run_again(run, tmp_path):
    run(past := between(TRIPS, "2022", START), out="before", until=START)
    for number in itertools.count(0, 2):
        shutil.rmtree(tmp_path / "city", ignore_errors=True)
        shutil.copytree(tmp_path / "before", tmp_path / "city")
        with killed_at(number) as died:
            run(TRIPS.drop(past.index), append=True)
        assert distfuse.describe(tmp_path / "city")["trips"] in (len(past), len(TRIPS))
        run(TRIPS.drop(past.index), append=True)
        assert counts_in(tmp_path / "city").sum() == len(TRIPS) and not (tmp_path / "city/.distfuse").exists()
        if not died:
            break
    assert number > 10
