"""The command, with a feed on the loopback address."""

import base64
import http.client
import json
import os
import socket
import time

import pandas as pd
import pytest
import requests
import yaml
from prometheus_client.parser import text_string_to_metric_families

import distfuse
from distfuse.data.storage import Location
from distfuse.ingest.collecting.loop import collecting
from distfuse.options import FeedOptions, UpdateOptions
from distfuse.service.folder import ServiceFolder
from distfuse.service.workers import Service, ServiceClock
from tests.support.commands import ROOT, invoke
from tests.support.feeds import FIRST_SECOND, FeedServer, reply
from tests.support.service import served

KEY, TOKEN = "key-of-the-feed", "a-token-of-some-length"
ROUTES = ["/", "/metrics", "/openapi.json", "/api/stations.geojson", "/api/stations/u0"]
ROUTES += [f"/api/{name}" for name in ("status", "stations", "forecast", "routes", "alerts")]


@pytest.fixture
def feed():
    with FeedServer() as feed:
        feed.report([3, 0, 10], int(time.time()))
        yield feed


@pytest.mark.slow
def test_a_service_is_useful_at_once_tells_of_a_lost_feed_and_carries_on_after_a_kill(feed, tmp_path):
    arguments = (f"{feed.url}?key={KEY}", "--out", tmp_path, "--every=1", "--stale-minutes=1")
    with served(*arguments) as service:
        listed = service.wait_for("/api/stations", lambda content: content["stations"])
        assert [(row["name"], row["bikes"], row["docks"], row["empty_by"]) for row in listed["stations"]] == [
            ("Square 0", 3, 7, None),
            ("Square 1", 0, 10, None),
            ("Square 2", 10, None, None),
        ]
        now = pd.Timestamp(listed["as_of"])
        assert now.utcoffset() == now.tz_convert("Europe/Oslo").utcoffset() and 0 <= listed["age_seconds"] < 60
        ready = service.get("/api/status").json()["forecast_from"]
        assert ready[:16] == f"{now + pd.Timedelta(days=14):%Y-%m-%d}T00:00"
        assert service.get("/healthz").status_code == 200

        etag = service.get("/api/stations").headers["ETag"]
        unchanged = service.get("/api/stations", **{"If-None-Match": f'"other", {etag}'})
        assert unchanged.status_code == 304 and not unchanged.content and "X-Data-Age" in unchanged.headers
        feed.report([0, 0, 10], int(time.time()) - 300)
        changed = service.wait_for("/api/stations", lambda content: content["stations"][0]["bikes"] == 0)
        assert [row["runs_out"] for row in changed["stations"]] == ["empty", None, None]
        assert service.get("/api/stations", **{"If-None-Match": etag}).status_code == 200

        feed.answers["/station_status"] = reply(500)
        health = service.get("/healthz")
        assert health.status_code == 503 and health.json()["problems"] == ["old_status"]
        assert service.get("/api/alerts").json()["alerts"][0]["code"] == "old_status"
        check_wrong_requests(service)
        check_the_sample_alert_rules(service)
        assert not [path for path in [*ROUTES, "/healthz"] if KEY in service.get(path).text]
        service.process.kill()
        assert KEY not in service.log + service.process.communicate()[1]

    feed.answers["/gbfs.json"] = reply(404)
    with served(*arguments, env=os.environ | {"DISTFUSE_TOKEN": TOKEN}) as service:
        assert {service.get(path).status_code for path in ROUTES} == {401}
        for wrong in ("Bearer other", "Basic !", f"Digest {TOKEN}", "Bearer é"):
            assert service.get("/api/stations", Authorization=wrong).status_code == 401
        assert service.get("/", Authorization=f"Basic {base64.b64encode(f'any:{TOKEN}'.encode()).decode()}").ok
        assert len(service.get("/api/stations", Authorization=f"Bearer {TOKEN}").json()["stations"]) == 3
        assert service.get("/healthz").status_code in (200, 503)
        assert json.loads(service.stop())["snapshots"] == 0
    assert not [file for file in tmp_path.rglob("*") if file.is_file() and KEY.encode() in file.read_bytes()]


def check_wrong_requests(service):
    assert service.get("/api/stations/unknown").status_code == 404
    for query in ("stations?hours=0", "stations?hours=soon", "stations?huors=2", "routes?van=1"):
        answer = service.get(f"/api/{query}")
        assert answer.status_code == 422 and query.split("?")[1].split("=")[0] in answer.text
    assert requests.post(f"{service.address}/api/stations", timeout=20).status_code == 405
    for path in ("/feed/collection.json", "/../feed/collection.json", "/api/stations/..%2f..%2ffeed", "/docs"):
        connection = http.client.HTTPConnection(service.address.removeprefix("http://"))
        connection.request("GET", path)
        assert connection.getresponse().status == 404


def check_the_sample_alert_rules(service):
    families = text_string_to_metric_families(service.get("/metrics").text)
    values = {sample.name: sample.value for family in families for sample in family.samples}
    assert (values["distfuse_healthy"], values["distfuse_stations"], values["distfuse_stations_empty"]) == (0, 3, 1)
    [group] = yaml.safe_load((ROOT / "cluster/alert-rules.yaml").read_text())["groups"]
    used = pd.Series([rule["expr"] for rule in group["rules"]]).str.findall(r"distfuse_\w+").explode().dropna()
    assert len(used) and set(used) <= set(values)


def test_updates_that_keep_failing_make_it_unhealthy_until_one_works(feed, tmp_path, monkeypatch):
    folder = ServiceFolder(Location.of(tmp_path))
    feed.report([3, 0, 10])
    with collecting(feed.url, folder.feed, FeedOptions()) as collector:
        service = Service(folder, collector, UpdateOptions(vans=None), 15, ServiceClock(FIRST_SECOND))
        service.record(1)
        (tmp_path / "dataset").write_text("in the way")
        service.update()
        view = service.answers.view
        assert not service.problems(view) and "is a file" in service.alerts(view)[0]["message"]
        for failure, problems in (("a fault", []), ("a fault", ["failed_update"]), (None, [])):
            monkeypatch.setattr(service, "_run_update", lambda failure=failure: failure)
            service.update()
            assert service.problems(view) == problems and len(service.answers.view.status) == 3


def test_a_dataset_with_enough_history_is_not_said_to_need_two_more_weeks(feed, tmp_path):
    folder = ServiceFolder(Location.of(tmp_path))
    trips = pd.DataFrame({"started_at": pd.date_range("2023-10-01", "2023-10-21", freq="37min"), "station_id": "u0"})
    trips.to_csv(tmp_path / "trips.csv", index=False)
    distfuse.prepare(tmp_path / "trips.csv", folder.dataset.uri)
    with collecting(feed.url, folder.feed, FeedOptions()) as collector:
        service = Service(folder, collector, UpdateOptions(vans=None), 15, ServiceClock())
        service.record(1)
    assert "are being made" in service.answers.view.readiness["waiting"]


@pytest.mark.parametrize(
    ("option", "said"),
    [
        ("--host=0.0.0.0", "other machines could read"),
        ("--token=short", "16 or more"),
        ("--vans=2", "--depot"),
        ("--start=2024-01-01T07:00", "a time of day"),
        ("--holidays=Atlantis", "Atlantis"),
        ("--thin-after=1", "from 7"),
        ("--dataset=nowhere", "not a dataset"),
        ("--trips=mistyped", "not a folder"),
        ("--demo", "either"),
    ],
)
def test_a_wrong_option_is_refused_at_the_start(feed, tmp_path, option, said):
    outcome = invoke("serve", feed.url, "--out", tmp_path / "service", "--port=0", option)
    assert outcome.exit_code == 2 and said in outcome.stderr and not feed.requests


def test_a_wrong_address_and_a_port_in_use_end_the_command(feed, tmp_path):
    outcome = invoke("serve", f"{feed.base}/wrong?key={KEY}", "--out", tmp_path, "--port=0")
    assert outcome.exit_code == 2 and "404" in outcome.stderr and KEY not in outcome.stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = invoke("serve", feed.url, "--out", tmp_path, "--port", taken.getsockname()[1])
    assert outcome.exit_code == 2 and "another --port" in outcome.stderr
