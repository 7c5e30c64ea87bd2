"""Counter networks' files as they are published: totals beside parts, directions, registers and missing names."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import distfuse
from distfuse import DistfuseWarning, InputError
from tests.support.commands import invoke
from tests.support.trips import counts_in, make_trips, tallied

STATIONS = "id,name,lat,lon\n1,Quay,48.85,2.33\n2,Park,48.85,2.34\n3,Ring,48.86,2.34\n"
AS_SAVED = pytest.mark.parametrize(
    "saved",
    [
        lambda table: table.to_csv(index=False),
        lambda table: table.rename(columns=str.upper).to_csv(index=False, sep=";", decimal=",").encode("utf-16"),
    ],
)


def directions(days=4, seed=0):
    times, rng = pd.date_range("2022-05-16", periods=24 * days, freq="h"), np.random.default_rng(seed)
    table = pd.DataFrame({"site": np.repeat([1, 2, 3], len(times)), "time": np.tile(times, 3)})
    rate = 4 + 30 * np.sin(np.pi * table["time"].dt.hour / 24) ** 2
    return table.assign(up=rng.poisson(rate), down=rng.poisson(rate / 2)).eval("both = up + down")


def by_hour(table, column="both"):
    rows = table[table[column] > 0]
    return dict(
        zip(zip(rows["site"].astype(str), rows["time"].dt.strftime("%m-%d %H"), strict=True), rows[column], strict=True)
    )


def plain_counts():
    return directions().filter(["site", "time", "both"]).rename(columns={"both": "count"})


@AS_SAVED
@pytest.mark.parametrize("names", [("N", "S", "Querschnitt"), (1, 2, 0)])
def test_a_row_of_totals_is_known_by_its_sums(prepared, saved, names):
    table = directions()
    rows = table.set_axis(["site", "time", *names], axis=1).melt(["site", "time"], var_name="lane", value_name="count")
    rows = rows[(rows["site"] != 3) | (rows["lane"] != names[2])]  # one counter has no total
    with pytest.warns(DistfuseWarning, match=f"(?i)'{names[2]}' in 'lane' are the sum"):
        assert prepared(saved(rows), stations=STATIONS)[1] == by_hour(table)
    with pytest.warns(DistfuseWarning, match="the largest count are the sum"):
        assert prepared(saved(rows.drop(columns="lane")), stations=STATIONS)[1] == by_hour(table)
    with pytest.raises(InputError, match="hold no trips"):
        prepared(saved(rows[:0]), stations=STATIONS)


def test_sparse_classes_that_agree_by_chance_are_all_counted(prepared):
    rows = pd.MultiIndex.from_product([range(100), pd.date_range("2022-05", periods=2000, freq="h"), [*"abcd"]])
    table = rows.to_frame(False, ["site", "time", "fare"]).assign(
        count=np.random.default_rng(0).poisson(0.08, len(rows))
    )
    assert "duplicate" not in prepared(table.query("count > 0").to_csv(index=False))[0]["dropped"]


def test_three_lanes_are_added_and_an_appended_hour_loses_its_total(prepared, tmp_path):
    table = directions().assign(third=directions(seed=1)["both"])
    lanes = table.drop(columns="both").melt(["site", "time"], var_name="lane", value_name="count")
    assert prepared(lanes.to_csv(index=False), stations=STATIONS)[1] == by_hour(table.eval("both = both + third"))
    hour = "site,time,lane,count\n1,2022-05-20 00:00,up,1\n1,2022-05-20 00:00,down,2\n1,2022-05-20 00:00,Total,3\n"
    with pytest.warns(DistfuseWarning, match="are the sum"):
        assert prepared(hour, append=True, until="2022-05-20 01:00")[0]["trips_read"] == 6
    assert counts_in(tmp_path / "out")["1", "2022-05-20 00:00"] == 3


@pytest.mark.parametrize("columns", [["A", "a1", "a2", "b1", "b2", "B"], ["a1", "b1", "a2", "b2", "everything"]])
def test_a_column_of_totals_is_known_by_its_sums(prepared, columns, tmp_path):
    table = directions().pivot(index="time", columns="site")
    wide = pd.DataFrame({"a1": table["up", 1], "a2": table["down", 1], "b1": table["up", 2], "b2": table["down", 2]})
    every = wide.assign(everything=wide.sum(axis=1)).eval("A = a1 + a2").eval("B = b1 + b2")[columns]
    with pytest.warns(DistfuseWarning, match="is the sum of"):
        account, _ = prepared(every[:72].to_csv())
    assert (account["stations"], account["trips_counted"]) == (4, wide[:72].sum(axis=None))
    assert prepared(every[72:].to_csv(), append=True)[0]["stations"] == 4
    assert counts_in(tmp_path / "out").sum() == wide.sum(axis=None)


def test_a_total_with_a_longer_record_is_kept_instead_of_its_parts(prepared):
    wide = directions().query("site == 1").set_index("time")[["both", "up", "down"]].astype("Int64")
    wide.iloc[:48, 1:] = pd.NA
    with pytest.warns(DistfuseWarning, match="only the total is counted"):
        assert prepared(wide.to_csv())[0]["trips_counted"] == wide["both"].sum()


@AS_SAVED
def test_two_directions_are_added_if_named_and_never_lost(prepared, saved):
    table = directions()
    for names in (["count_in", "count_out"], ["count (north)", "count (south)"], ["count", "count2"]):
        content = saved(table.drop(columns="both").set_axis(["site", "time", *names], axis=1))
        with pytest.raises(InputError, match="`count_column`.*Repeat the option"):
            prepared(content, stations=STATIONS)
        assert prepared(content, stations=STATIONS, count_column=names)[1] == by_hour(table)
    for named in ([], ["up", "down", "both"]):
        with pytest.warns(DistfuseWarning, match="(?i)'both' is a sum"):
            assert prepared(saved(table), stations=STATIONS, count_column=named)[1] == by_hour(table)


def test_a_blank_direction_is_a_gap_unless_its_counter_never_has_one(prepared, written):
    table = directions().astype({"down": "Int64"})
    table.loc[(table["site"] == 2) | (table.index == 30), "down"] = pd.NA
    counts = prepared(table.drop(columns="both").to_csv(index=False), stations=STATIONS, count_column=["up", "down"])[1]
    assert counts == by_hour(table.assign(both=table["up"] + table["down"].fillna(0)).drop(30))
    assert len(written("counts")) == len(table) - 1


@pytest.mark.parametrize("late", [3599, 420, np.arange(288) % 7])
def test_rows_on_any_regular_clock_are_totals(prepared, late):
    table = directions()
    content = table.assign(time=table["time"] + pd.to_timedelta(late, "s"))[["site", "time", "both"]].to_csv(
        index=False
    )
    with pytest.raises(InputError, match="regular steps.*perhaps both"):
        prepared(content, stations=STATIONS)
    assert prepared(content, stations=STATIONS, count_column="both")[1] == by_hour(table)


@pytest.mark.parametrize("reset", ["site", ["site", "day"]])
def test_running_totals_are_refused(prepared, reset):
    table = directions().assign(day=lambda own: own["time"].dt.day)
    gates = [
        table.assign(gate=gate, entries=table.groupby(reset)[gate].cumsum() + start)
        for gate, start in (("up", 0), ("down", 3 * 10**9))
    ]
    with pytest.raises(InputError, match="'entries' only rise"):
        prepared(pd.concat(gates)[["site", "gate", "time", "entries"]].to_csv(index=False), stations=STATIONS)


def test_an_hours_sum_cannot_overflow(prepared, tmp_path):
    table = plain_counts()
    huge = table[5:6].assign(count=2**31 - 1, time=table["time"][5] + pd.Timedelta(minutes=30))
    with pytest.raises(InputError, match="Station 1 has 2,147,48"):
        prepared(pd.concat([table, huge]).to_csv(index=False), stations=STATIONS)
    assert not (tmp_path / "out/counts").exists()


def test_a_day_that_is_loaded_again_counts_once_by_its_later_rows(prepared):
    table = plain_counts().assign(batch=7)
    again = table.query("site == 2 and time.dt.day == 17").assign(
        batch=90, count=lambda own: own["count"] + own.index % 2
    )
    with pytest.warns(DistfuseWarning, match="twice.*2 on 2022-05-17"):
        counts = prepared(pd.concat([table, again]).to_csv(index=False), stations=STATIONS)[1]
    assert counts == by_hour(table, "count") | by_hour(again, "count")


@pytest.mark.parametrize("listed", [True, False])
def test_na_is_an_id_among_ids_like_it(prepared, listed):
    trips = make_trips(days=2, stations=3).replace({"s0": "NA", "s1": "NB", "s2": "SC"})
    options = {"stations": "code,lat,lon\nNA,40.7,-74\nNB,40.71,-74\nSC,40.72,-74\n"} if listed else {}
    account, counts = prepared(trips.to_csv(index=False), **options)
    assert not account["dropped"] and {key for key, _ in counts} == {"NA", "NB", "SC"}
    assert prepared(trips.replace({"NB": "17", "SC": "18"}).to_csv(index=False))[0]["dropped"]["no_station"] > 0


def counted_as(trips, tmp_path):
    counts = counts_in(tmp_path / "out")
    return counts[counts > 0].to_dict() == tallied(trips)


def test_a_padded_year_a_part_without_a_header_and_json_lines(prepared, tmp_path):
    trips = make_trips(days=4, stations=3)
    first, second, third, fourth = (own for _, own in trips.groupby(trips["started_at"].dt.date))
    records = fourth.astype({"started_at": str, "ended_at": str}).to_dict("records")
    files = {
        "a.csv": first.to_csv(index=False, header=False, sep=";"),
        "b.csv": second.to_csv(index=False),
        "c.csv": third.to_csv(index=False).replace("2022-", "0022-"),
        "d.json": "\n".join(json.dumps(own | {"started_at": {"$date": own["started_at"]}}) for own in records),
    }
    with pytest.warns(DistfuseWarning, match="a.csv has no header"):
        prepared(files)
    assert counted_as(trips, tmp_path)
    with pytest.raises(InputError, match="no header, and no other file"):
        prepared({"a.csv": files["a.csv"]})


def test_each_years_archive_has_its_own_stations(prepared, written):
    trips, files = make_trips(days=2, stations=3).drop(columns=["start_lat", "start_lng"]), {}
    for day, (closed, header) in enumerate([("s2", "id,name,latitude,longitude"), ("s0", "station_id,name,lat,lon")]):
        own = trips[(trips["started_at"].dt.day == 28 + day) & (trips["start_station_id"] != closed)]
        rows = [f"s{at},Stop {at},{40.7 + at / 100},{-74 - day / 1000}" for at in range(3) if f"s{at}" != closed]
        with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
            archive.writestr("stations.csv", "\n".join([header, *rows]))
            archive.writestr("trips.csv", own.to_csv(index=False))
        files[f"{day}.zip"] = content.getvalue()
    assert not prepared(files)[0]["dropped"]
    assert written("stations.parquet").set_index("station_id")["lon"].to_dict() == {
        "s0": -74,
        "s1": -74.001,
        "s2": -74.001,
    }


@AS_SAVED
@pytest.mark.parametrize(
    ("name", "listed"),
    [("{}.csv", True), ("site_{}_2022.csv", True), ("{}/counts.csv", True), ("{}-2022-05.csv", False)],
)
def test_a_file_for_each_counter(prepared, saved, name, listed):
    table = plain_counts()
    files = {name.format(site): saved(own.drop(columns="site")) for site, own in table.groupby("site")}
    assert prepared(files, **{"stations": STATIONS} if listed else {})[1] == by_hour(table, "count")


def test_counts_with_coordinates_and_a_time_under_any_name_or_in_parts(prepared):
    table = plain_counts().eval("lat = 48 + site / 100").assign(lon=2.3)
    assert prepared(table.rename(columns={"time": "measured"}).to_csv(index=False))[1] == by_hour(table, "count")
    parts = table.assign(**{part: getattr(table["time"].dt, part) for part in ("year", "month", "day", "hour")})
    assert prepared(parts.drop(columns="time").to_csv(index=False))[1] == by_hour(table, "count")


def test_messages_that_point_the_right_way(prepared):
    trips = make_trips(days=2, stations=2)
    with pytest.raises(InputError, match="Coordinates alone do not make stations"):
        prepared(trips.drop(columns=["start_station_id", "end_station_id"]).to_csv(index=False))
    apart = pd.DataFrame(
        {"station": "s0", "quand": trips["started_at"].dt.strftime("%Y-%m-%d 00:00"), "t": trips["started_at"].dt.time}
    )
    with pytest.raises(InputError, match="`date_column`"):
        prepared(apart.to_csv(index=False), time_column="quand")
    feeds = json.dumps({"data": {"en": {"feeds": [{"name": "station_information", "url": "https://example.org"}]}}})
    with pytest.raises(InputError, match="distfuse collect"):
        prepared(trips.to_csv(index=False), stations=feeds)


def test_capacities_by_type_of_vehicle(prepared, written):
    kinds = [
        {"vehicle_type_capacity": {"bike": 10, "ebike": 5}},
        {
            "vehicle_docks_capacity": [
                {"vehicle_type_ids": ["a", "b"], "count": 7},
                {"vehicle_type_ids": ["c"], "count": 2},
            ]
        },
        {"capacity": 20, "vehicle_type_capacity": {"bike": 20, "ebike": 20}},
    ]
    stations = [{"station_id": at, "lat": 48 + at / 100, "lon": 2.3} | own for at, own in enumerate(kinds, 1)]
    prepared(plain_counts().to_csv(index=False), stations=json.dumps({"data": {"stations": stations}}))
    assert written("stations.parquet")["capacity"].tolist() == [15, 9, 20]


@pytest.mark.parametrize(
    ("count", "message"),
    [
        (lambda own: own["count"].mask(own["site"] == 2, 7), "same count in every hour: 2\\."),
        (lambda own: own["count"].mask(own["site"] == 2, own["count"].cumsum()), "only rise: 2\\."),
        (
            lambda own: own["count"].mask(own["site"] == 2, own["count"].shift(96)),
            "same counts as another one: 1, 2\\.",
        ),
        (lambda own: own["count"].mask(own["time"].dt.day == 17, 2 * own["count"] + 1), "twice .*: 2022-05-17\\."),
        (lambda own: np.roll(own["count"], -9), "busiest at 0[234]:00"),
    ],
)
def test_the_guard(prepared, count, message):
    with pytest.warns(DistfuseWarning, match=message) as said:
        prepared(plain_counts().assign(count=count).astype({"count": int}).to_csv(index=False), stations=STATIONS)
    assert len(said) == 1


@pytest.mark.slow
@pytest.mark.parametrize("city", ["jersey-city-2021", "chicago-2021"])
def test_the_guard_is_silent_on_clean_files(shared_data, city, recwarn):
    distfuse.prepare(shared_data / "raw" / city, dry_run=True)
    assert not [own for own in recwarn if own.filename.endswith(("plausibility.py", "totals.py", "values.py"))]


def test_a_dry_run_explains_the_columns_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = plain_counts()
    table.assign(count=table["count"].mask(table["site"] == 2, 7), note="x")[:-24].to_csv("counts.csv", index=False)
    outcome = invoke("prepare", "counts.csv", "--dry-run", "--out", "city")
    assert outcome.exit_code == 0 and "same count in every hour" in outcome.stderr
    for shown in ("Each row is a total", "site: station", "note: not used", "2022-05-16 04:00:00"):
        assert shown in outcome.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["counts.csv"]

    distfuse.prepare("counts.csv", "city")
    table[-24:].to_csv("more.csv", index=False)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert (
        distfuse.prepare("more.csv", "city", append=True, dry_run=True)["trips_counted"] == table["count"][-24:].sum()
    )
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
