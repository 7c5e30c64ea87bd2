"""Files that overlap, stations that change, other languages and other tools."""

import io
import json
import lzma

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import distfuse
from distfuse import DistfuseWarning, InputError
from distfuse.data.dataset import Dataset
from distfuse.data.storage import Location
from distfuse.ingest.reading.files import find_files
from tests.support.cities import make_city


def trips(seed=0, size=300, first="2022-05-16"):
    rng = np.random.default_rng(seed)
    station = rng.integers(0, 4, size)
    return pd.DataFrame(
        {
            "ride_id": [f"R{seed}-{number}" for number in range(size)],
            "started_at": pd.Timestamp(first) + pd.to_timedelta(np.sort(rng.integers(0, 3 * 86400, size)), "s"),
            "start_station_id": (station + 11).astype(str),
            "start_station_name": np.array(["Elm", "Oak", "Ash", "Yew"])[station],
            "start_lat": 52.5 + station / 200,
            "start_lng": 13.4,
        }
    )


def by_hour(*tables):
    table = pd.concat(tables)
    return table.groupby(["start_station_id", table["started_at"].dt.strftime("%m-%d %H")]).size().to_dict()


def as_files(*tables, **options):
    return {f"{number}.csv": table.to_csv(index=False, **options) for number, table in enumerate(tables)}


TRIPS = trips()
STATIONS = "id,name,lat,lon\n11,Elm,52.5,13.4\n12,Oak,52.505,13.4\n13,Ash,52.51,13.4\n14,Yew,52.515,13.4\n"


@pytest.mark.parametrize("columns", [slice(None), slice(1, None)], ids=["with ids", "without"])
@pytest.mark.parametrize("parts", [[slice(0, None, 2), slice(None), slice(1, None, 2)], [slice(200), slice(120, None)]])
def test_trips_in_two_files_count_once(prepared, parts, columns):
    files = as_files(*(TRIPS.iloc[part, columns] for part in parts))
    files["0.csv"] = TRIPS.iloc[parts[0], columns].to_csv(index=False, date_format="%d/%m/%Y %H:%M")
    with pytest.warns(DistfuseWarning, match="counted once"):
        account, counts = prepared(files)
    assert counts == by_hour(TRIPS) and set(account["dropped"]) == {"duplicate"}


def test_other_trips_that_look_alike_are_kept(prepared):
    members, visitors = (trips(seed, 3000).drop(columns="ride_id") for seed in (1, 2))
    assert prepared(as_files(members, visitors, date_format="%Y-%m-%d %H:%M"))[1] == by_hour(members, visitors)


@pytest.mark.parametrize("stations", [{}, {"stations": STATIONS}, {"stations": STATIONS.replace("\n1", "\nB1")}])
def test_renumbered_ids_are_one_station(prepared, stations):
    later = trips(1, first="2022-05-19")
    with pytest.warns(DistfuseWarning, match="renumbered, so names" if stations else "renumbered.*11 as B11"):
        account, counts = prepared(
            as_files(TRIPS, later.assign(start_station_id="B" + later["start_station_id"])), **stations
        )
    assert list(counts.values()) == list(by_hour(TRIPS, later).values()) and account["stations"] == 4


def test_a_lost_zero_is_one_station_and_twins_at_one_place_are_two(prepared):
    ids = TRIPS["start_station_id"] + np.where(TRIPS.index % 2, ".10", ".1")
    assert {key for key, _ in prepared(*as_files(TRIPS.assign(start_station_id=ids)).values())[1]} == {
        "11.10",
        "12.10",
        "13.10",
        "14.10",
    }
    twins = TRIPS.assign(start_station_id=ids.str.replace(".10", "b"))
    assert prepared(as_files(twins))[0]["stations"] == 8


def test_an_id_that_moves_and_a_station_far_away_are_named(prepared, written):
    moved = TRIPS[TRIPS["start_station_id"] == "12"].assign(
        start_lat=52.6, started_at=lambda t: t["started_at"] + pd.Timedelta("3D")
    )
    with pytest.warns(DistfuseWarning, match=r"move far.*: 12 \(10.6 km\)"):
        prepared(as_files(TRIPS, moved))
    assert written("stations.parquet")["lat"][1] == 52.6
    with pytest.warns(DistfuseWarning, match=r"far from all the rest: 13 \([\d,]+ km\)\. "):
        prepared(as_files(TRIPS), stations=STATIONS.replace("52.51,13.4", "52.51,-13.4"))


@pytest.mark.parametrize("spelling", ["00{} {}", "{}. {}", "{} - {}", "({}) {}"])
def test_an_id_in_front_of_the_name(prepared, spelling):
    named = [spelling.format(*row) for row in TRIPS[["start_station_id", "start_station_name"]].to_numpy()]
    assert prepared(as_files(TRIPS[["started_at"]].assign(start_station=named)), stations=STATIONS)[1] == by_hour(TRIPS)


def test_a_street_number_is_no_id(prepared):
    with pytest.raises(InputError, match="No trip's station"):
        prepared(as_files(TRIPS[["started_at"]].assign(start_station="11 Ave & W 27 St")), stations=STATIONS)


@pytest.mark.parametrize(
    "table",
    [
        "id,lat,lon,docks\n11,5.25E+1,1.34E+1,8\n12,5.26E+1,1.34E+1,9\n",
        "id,lat,lon,docks,,kind\n11,52.5,13.4,8,8,a\n12,52.6,13.4,,9,b\n",
        ",,,Docks,\nid,lat,lon,LCD,QR\n11,52.5,13.4,8,\n12,52.6,13.4,,9\n",
        "id,lat,lon,docks\n11,52.5,13.4,8\n12,52.6,13.4,9\n\nzone,stations,area,bikes,staff\n13,52,13,400,2\n",
        json.dumps(
            [
                {
                    "id": f"BikePoints_{n + 3}",
                    "lat": 52.5 + n / 99,
                    "lon": 13.4,
                    "additionalProperties": [{"key": "NbDocks", "value": n}],
                }
                for n in (8, 9)
            ]
        ),
        json.dumps(
            {
                "features": [
                    {
                        "properties": {"id": n + 3, "capacity": n},
                        "geometry": {"type": "Point", "coordinates": [13.4, 52 + n / 99]},
                    }
                    for n in (8, 9)
                ]
            }
        ),
        "Numéro de la station;Coordonnées géographiques;Nombre de bornettes\n11;52.5, 13.4;8\n12;52.6, 13.4;9\n",
    ],
)
def test_other_shapes_of_station_table(prepared, written, table):
    prepared(as_files(TRIPS), stations=table)
    stations = written("stations.parquet")
    assert stations[["station_id", "lon", "capacity"]].to_numpy().tolist() == [["11", 13.4, 8], ["12", 13.4, 9]]


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (lzma.compress(b"a,b")[:-20], "truncated"),
        (b"7z\xbc\xaf\x27\x1c", "7z"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b'<?xml version="1.0"?>', "XML"),
    ],
)
def test_formats_that_are_not_read_are_called_by_name(prepared, content, word):
    with pytest.raises(InputError, match=word):
        prepared(content)


def test_a_second_table_among_trips_is_refused(prepared):
    with pytest.raises(InputError, match="second table"):
        prepared(TRIPS.to_csv(index=False) + TRIPS.iloc[:, [0, 2, 1, 3, 4, 5]].to_csv(index=False))


def apart(header):
    times = TRIPS["started_at"].dt
    columns = [times.strftime("%d/%m/%Y"), times.strftime("%H:%M:%S"), TRIPS["start_station_id"]]
    return pd.concat(
        [*columns, columns[0], pd.Series("23:59", TRIPS.index), pd.Series("11", TRIPS.index)],
        axis=1,
        keys=header.split(","),
    ).to_csv(index=False)


@pytest.mark.parametrize(
    "header",
    [
        "Fecha_Retiro,Hora_Retiro,Ciclo_Estacion_Retiro,Fecha_Arribo,Hora_Arribo,Ciclo_EstacionArribo",
        "Date de départ,Heure de départ,Identifiant station de départ,Date de retour,Heure de retour,Station d'arrivée",
        "Startdatum,Startzeit,Ausleihstation,Enddatum,Endzeit,Rückgabestation",
    ],
)
def test_other_languages(prepared, header):
    assert prepared(apart(header), stations=STATIONS)[1] == by_hour(TRIPS)
    assert set(prepared(apart(header), stations=STATIONS, arrivals=True)[1]) == {
        ("11", f"05-{day} 23") for day in (16, 17, 18)
    }


def test_the_advice_for_a_date_and_a_clock_can_be_followed(prepared):
    file, options = apart("pvm,klo,asema,x,y,z"), {"stations": STATIONS, "station_column": "asema"}
    with pytest.raises(InputError, match="'klo' has hours without days.*`date_column`: perhaps pvm"):
        prepared(file, **options, time_column="klo")
    with pytest.raises(
        InputError, match="'pvm' has days without hours.*`time_column`, and this one with `date_column`"
    ):
        prepared(file, **options, time_column="pvm")
    assert prepared(file, **options, time_column="klo", date_column="pvm")[1] == by_hour(TRIPS)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Красная площадь", "улица Ленина", "Парк культуры", "Речной вокзал"]),
        ("gbk", ["人民广场", "西湖文化中心", "火车站南出口", "中山北路"]),
        ("cp932", ["東京駅八重洲口", "渋谷区役所前", "みなとみらい", "新宿センタービル"]),
        ("cp949", ["망원역 앞", "합정역", "시청 광장", "여의도 공원"]),
        ("cp1252", ["Gare de l'Est à Paris", "Straße", "Plaça d'Espanya", "Åre Ö"]),
    ],
)
def test_other_scripts(prepared, written, encoding, names):
    named = TRIPS.assign(start_station_name=np.array(names)[TRIPS["start_station_id"].astype(int) - 11])
    prepared(named.to_csv(index=False).encode(encoding))
    assert written("stations.parquet")["name"].tolist() == names


def test_an_encoding_in_doubt_is_asked_for(prepared, written):
    content = TRIPS.assign(start_station_name="Οδός").to_csv(index=False).encode("cp1253")
    with pytest.raises(InputError, match="`encoding`"):
        prepared(content.replace("Οδός".encode("cp1253"), b"\xd8\xe4\xc9\xf2"))
    prepared(content, encoding="cp1253")
    assert written("stations.parquet")["name"][0] == "Οδός"


def test_sparks_output(tmp_path):
    def write(path, table):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        table = pa.Table.from_pandas(table, preserve_index=False)
        pq.write_table(table, tmp_path / path, use_deprecated_int96_timestamps=True, store_schema=False)

    in_utc = TRIPS.assign(started_at=TRIPS["started_at"] - pd.Timedelta("2h"))
    for station, own in in_utc.groupby("start_station_id"):
        write(f"trips/start_station_id={station}/part-0.parquet", own[["started_at"]])
    write("trips/_temporary/0/part-9.parquet", trips(5))
    for number, part in pd.read_csv(io.StringIO(STATIONS)).groupby(lambda row: row % 2):
        write(f"stations.parquet/part-{number}.parquet", part)
    distfuse.prepare(
        tmp_path / "trips", tmp_path / "out", stations=tmp_path / "stations.parquet", timezone="Europe/Berlin"
    )
    counts = pd.read_parquet(tmp_path / "out/counts").query("count > 0")
    assert {(row[0], f"{row[1]:%m-%d %H}"): row[2] for row in counts.to_numpy()} == by_hour(TRIPS)


@pytest.mark.parametrize("partitions", [["station_id"], ["state", "month"], ["district"]])
def test_a_partitioned_dataset_keeps_its_columns(tmp_path, partitions):
    city = make_city(own_covariates=True, weather=False)
    filing = {"month": city.counts["time"].dt.month, "district": city.counts["station_id"] > "s2"}
    counts = city.counts.assign(**{name: values for name, values in filing.items() if name in partitions})
    counts.to_parquet(tmp_path / "counts", partition_cols=partitions, index=False)
    city.stations.to_parquet(tmp_path / "stations.parquet", partition_cols=["station_id"], index=False)
    read, given = Dataset.open(tmp_path).read(), Dataset.from_frames(*city.frames).read()
    np.testing.assert_array_equal(read.counts, given.counts)
    assert read.covariates.keys() == given.covariates.keys()
    np.testing.assert_array_equal(read.covariates["state"].values, given.covariates["state"].values)


@pytest.mark.parametrize(
    ("pattern", "names"), [("*.csv", "a"), ("*/*.csv", "b"), ("**/*.csv", "abc"), ("ol*", "bc"), ("old/*/c.*", "c")]
)
def test_a_glob_is_the_same_in_s3_as_on_a_disk(store, tmp_path, pattern, names):
    for root in (Location.of(f"{store.bucket}/raw"), Location.of(tmp_path)):
        for path in ("a.csv", "old/b.csv", "old/er/c.csv", "_temporary/d.csv"):
            (root / path).write(b"x")
        assert "".join(sorted(file.name[0] for file in find_files([root / pattern]))) == names
