"""What one update does to a service's folder."""

import os
import shutil

import pandas as pd
import pytest

import distfuse
from distfuse import InputError
from distfuse.data.storage import Location
from distfuse.errors import alerts_among, collecting_warnings
from distfuse.ingest.collecting.loop import collecting
from distfuse.ingest.collecting.open_meteo import fetch_weather
from distfuse.ingest.simulation.feed import FIRST_SECOND, SimulatedFeed
from distfuse.options import FeedOptions, UpdateOptions
from distfuse.service.demo import write_history
from distfuse.service.folder import ServiceFolder, days_lacking
from distfuse.service.shifts import shift_at
from distfuse.service.update import hours_to_forecast, update
from tests.support.feeds import FeedServer, reply
from tests.support.weather import open_meteo

HOUR, DAY = 3600, 86400


class LivingCity:
    def __init__(self, path, days, **options):
        self.path, self.folder = path, ServiceFolder(Location.of(path))
        self.now = FIRST_SECOND + int(days * DAY)
        self.feed = SimulatedFeed(12, lambda: self.now)
        self.options = UpdateOptions(**{"vans": None, "holidays": "KR"} | options)
        if days and not self.options.trips:
            write_history(self.feed, self.folder.dataset, self.now, 1200)

    def live(self, minutes, every=20):
        """Record that much of the feed, update, and return the codes of the alerts."""
        with collecting(self.feed.url, self.folder.feed, FeedOptions(), self.feed) as collector:
            for _ in range(minutes // every):
                self.now += 60 * every
                collector.once()
        update(self.folder, self.options, self.now)
        return {alert["code"] for alert in self.folder.state().alerts}


def test_the_forecast_starts_on_the_fourteenth_midnight_and_a_plan_stands_for_its_shift(tmp_path):
    city = LivingCity(tmp_path, 13.95, vans=1, depot="37.55,126.99", hours=12)
    assert not city.live(20) and not (tmp_path / "forecast").exists()
    assert days_lacking(city.folder.manifest("dataset")) == 1
    assert not city.live(60)
    first_plan = city.folder.manifest("routes")
    assert first_plan["stops"] and first_plan["simulated"]

    assert not city.live(60)
    assert city.folder.manifest("forecast")["origin"] == "2019-04-15T01:00"
    assert city.folder.manifest("routes") == first_plan
    assert len(list((tmp_path / "archive/_risk").iterdir())) == 2
    assert distfuse.score(tmp_path / "archive", tmp_path / "dataset")["rows"] == 12

    city.options.depot = "0,0"
    [model] = (tmp_path / "forecast").glob("model*")
    for file in model.iterdir() if model.is_dir() else [model]:
        file.write_text("damaged")
    assert city.live(20) == {"no_routes"} and city.folder.manifest("routes") == first_plan
    assert "a new one is fitted" in " ".join(city.folder.state().warnings)


@pytest.mark.parametrize(
    ("now", "start", "hours"),
    [
        ("21:59", None, None),
        ("22:10", "02T23:00", 4),
        ("23:30", "02T23:30", 3.5),
        ("02:00", "02T02:00", 1),
        ("02:50", None, None),
    ],
)
def test_a_daily_shift_is_planned_from_an_hour_before_it(now, start, hours):
    shift = shift_at(pd.Timestamp(f"2022-05-02 {now}"), UpdateOptions(start="23:00", hours=4))
    assert shift == (start and {"start": f"2022-05-{start}:00", "hours": hours})


@pytest.mark.filterwarnings("ignore::distfuse.errors.DistfuseWarning")
@pytest.mark.parametrize(("days", "hours", "codes"), [(0, 48, []), (30, 32 * 24, []), (70, 42 * 24, ["old_counts"])])
def test_a_forecast_reaches_past_the_lag_of_the_trips_or_says_that_it_cannot(days, hours, codes):
    origin = pd.Timestamp("2022-05-01")
    with collecting_warnings() as said:
        assert hours_to_forecast(origin, origin + pd.Timedelta(days=days, minutes=5)) == hours
    assert [alert["code"] for alert in alerts_among(said)] == codes


def test_the_weather_is_laid_on_the_citys_clock_across_a_change_of_the_clocks():
    now = int(pd.Timestamp("2023-03-28T12:00Z").timestamp())
    rain_ends = [int(pd.Timestamp(f"2023-03-{day} 09:00", tz="Europe/Oslo").timestamp()) for day in (25, 27)]
    with FeedServer() as server:
        server.answers["/v1/forecast"] = open_meteo(now, rain_ends)
        weather = fetch_weather(f"{server.base}/v1/forecast?apikey=secret", 59.912, 10.7, 500, "Europe/Oslo")
        assert "apikey=secret" in server.requests[0][0] and "latitude=59.91&" in server.requests[0][0]
        for answer in (b"<html>", b"[]", b'{"hourly": {"time": [1], "temperature_2m": []}}'):
            server.answers["/v1/forecast"] = answer
            with pytest.raises(InputError, match="no hourly temperature"):
                fetch_weather(f"{server.base}/v1/forecast", 59.9, 10.7, 2, "Europe/Oslo")
    assert list(map(str, weather.query("precipitation > 0").index)) == ["2023-03-25 08:00:00", "2023-03-27 08:00:00"]
    assert weather["temperature_2m"][["2023-03-25 12:00", "2023-03-27 12:00"]].tolist() == [11, 10]


def test_the_forecast_goes_on_without_the_weather_and_takes_it_up_when_it_comes(tmp_path):
    with FeedServer() as server:
        city = LivingCity(tmp_path, 15, weather="open-meteo", weather_url=f"{server.base}/weather?apikey=secret")
        server.answers["/weather"] = reply(503)
        assert city.live(20) == {"no_weather"} and distfuse.load(tmp_path / "forecast").effects_.empty
        assert "secret" not in (tmp_path / "service.json").read_text()

        server.answers["/weather"] = open_meteo(city.now, range(city.now - 9 * DAY - 1200, city.now, 7 * HOUR))
        assert not city.live(20) and not city.live(20) and len(server.requests) == 2
    assert "precipitation" in " ".join(distfuse.load(tmp_path / "forecast").effects_.index)
    assert not [warning for warning in city.folder.state().warnings if "unknown" in warning]


def test_trip_files_are_taken_in_once_and_a_bad_one_holds_up_no_other(tmp_path):
    def put(name, day, age=60):
        times = pd.date_range(f"2019-04-{day:02d}", periods=240, freq="6min")
        trips = pd.DataFrame({"started_at": times, "start_station_id": [f"{1 + at % 12:02d}" for at in range(240)]})
        trips.to_csv(tmp_path / "trips" / name, index=False)
        os.utime(tmp_path / "trips" / name, (pd.Timestamp.now("UTC").timestamp() - age,) * 2)

    (tmp_path / "trips").mkdir()
    city = LivingCity(tmp_path / "service", 4, trips=str(tmp_path / "trips"))
    assert not city.live(20) and city.folder.manifest("dataset") is None

    put("a.csv", 1)
    put("c.csv", 2)
    put("being-written.csv", 3, age=0)
    (tmp_path / "trips/b.csv").write_text("not,trips\n1,2\n")
    os.utime(tmp_path / "trips/b.csv", (0, 0))
    assert "damaged_file" in city.live(20)
    assert pd.read_parquet(tmp_path / "service/dataset/counts")["count"].sum() == 480

    city.folder.start_again()
    assert set(city.folder.state().trip_files) == {"a.csv", "c.csv"}

    put("b.csv", 3)
    assert "damaged_file" not in city.live(20)
    assert pd.read_parquet(tmp_path / "service/dataset/counts")["count"].sum() == 720
    assert city.folder.manifest("dataset")["latest_status"] == "2019-04-05T01:00:00"

    shutil.rmtree(tmp_path / "service/dataset")
    city.folder.start_again()
    assert not city.folder.state().trip_files


def test_thinning_keeps_a_snapshot_for_each_quarter_and_changes_no_hour(tmp_path):
    city = LivingCity(tmp_path / "thinned", 0)
    city.live(120, every=5)
    city.now += 9 * DAY
    city.live(40)
    shutil.copytree(tmp_path / "thinned", tmp_path / "whole")
    city.options.thin_after = 7
    city.live(0)
    city.live(0)
    for table in ("dataset/status/hours", "dataset/counts"):
        pd.testing.assert_frame_equal(*(pd.read_parquet(tmp_path / name / table) for name in ("thinned", "whole")))
    for table in ("feed/status", "dataset/status/reports"):
        times = pd.read_parquet(tmp_path / "thinned" / table)["time"].drop_duplicates().dt.strftime("%d %H:%M")
        assert times.tolist()[:3] == ["01 00:15", "01 00:30", "01 00:45"] and len(times) == 8 + 2
    assert distfuse.describe(tmp_path / "thinned/dataset")["stations"] == 12
