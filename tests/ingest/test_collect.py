import gzip
import itertools
import json
import signal
import time
from email.utils import formatdate

import pandas as pd
import pytest

from distfuse import DistfuseWarning, InputError, RunError, collect, prepare
from distfuse.data.storage import Location
from distfuse.ingest.collecting import client
from tests.support.commands import finish, invoke, launch, wait_for
from tests.support.docks import hours_in
from tests.support.feeds import FIRST_SECOND, FeedServer, reply, run
from tests.support.kills import killed_at

KEY = "open-sesame-123"


@pytest.fixture
def feed():
    with FeedServer() as server:
        yield server


@pytest.fixture
def out(tmp_path):
    return tmp_path / "feed"


def recorded(out):
    return pd.read_parquet(out / "status")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_each_version_of_gbfs(version, out):
    with FeedServer(version) as feed:
        assert [collect(feed.url, out, once=True)["snapshots"] for _ in range(2)] == [1, 0]
    status = recorded(out)
    assert status[["station_id", "bikes", "docks", "renting"]].fillna(-1).to_dict("list") == {
        "station_id": ["u0", "u1", "u2"],
        "bikes": [3, 0, 10],
        "docks": [7, 10, -1],
        "renting": [True, False, True],
    }
    assert set(status["time"].astype(str)) == {"2023-11-14 23:13:20+01:00"}
    stations = pd.read_parquet(out / "stations.parquet")
    assert stations.loc[1, ["name", "short_name", "lat"]].tolist() == ["Square 1", "1.10", 59.905]


def test_a_feed_is_enough_for_a_dataset(feed, out, tmp_path, monkeypatch):
    def later(step):
        return lambda: feed.report([[4, 3][step % 2], 0, 10, 5][: 3 + (step > 20)], FIRST_SECOND + 600 * step)

    run(monkeypatch, feed, out, *map(later, range(1, 20)))
    assert prepare(None, tmp_path / "city", status=out)["stations"] == 3
    feed.list_stations(4)
    run(monkeypatch, feed, out, *map(later, range(20, 60)))
    account = prepare(None, tmp_path / "city", status=out, append=True)
    assert (account["stations"], account["until"], account["status"]["latest"]) == (
        4,
        "2023-11-15T09:00",
        "2023-11-15T09:03:20",
    )
    assert (
        hours_in(tmp_path / "city").loc["u0", "departures"]["2023-11-15 01:00":"2023-11-15 08:00"].between(3, 5).all()
    )
    assert prepare(None, tmp_path / "city", status=out, append=True)["status"]["reports_read"] == 0


def test_it_waits_as_it_is_asked_to(feed, out, monkeypatch):
    _, pauses = run(
        monkeypatch,
        feed,
        out,
        lambda: feed.report([1, 1, 1], FIRST_SECOND + 1, ttl=3600),
        {"/station_status": reply(429, Retry_After=900)},
        {"/station_status": reply(503, Retry_After=formatdate(time.time() + 5000, usegmt=True))},
        {"/station_status": reply(500)},
    )
    assert 0 < pauses[0] <= 60 and pauses[1:3] == [300, 900] and 4000 < pauses[3] <= 5000 and pauses[4] <= 60
    assert [len(feed.asked(path)) for path in ("/gbfs.json", "/station_information", "/station_status")] == [1, 1, 5]
    assert feed.asked("/gbfs.json")[0]["User-Agent"].startswith("distfuse")


def endless(handler):
    reply(200, Content_Length=10**9)(handler)
    for _ in range(200):
        time.sleep(0.02)
        try:
            handler.wfile.write(b" ")
        except OSError:
            return


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (reply(502), "status 502"),
        (reply(404), "status 404"),
        (reply(200, b'{"data": {', Content_Length=500), "cut short"),
        (b'{"data": {"stations": [{"stat', "cut short"),
        (b"<html>Maintenance</html>", "not JSON"),
        (b"[1]", "not a GBFS"),
        ({"data": {"stations": []}}, "no stations"),
        (reply(200, gzip.compress(b" " * 2**21), Content_Encoding="gzip"), "too large"),
        (endless, "took more than"),
        (lambda _: time.sleep(1.5), "silent"),
        (reply(302, Location="/station_status"), "redirects"),
        (reply(302, Location="file:///status.json"), "not an http"),
    ],
)
def test_a_fault_costs_one_snapshot_and_a_warning(feed, out, monkeypatch, answer, cause):
    for name, limit in {"LARGEST_ANSWER": 2**20, "LONGEST_ANSWER_SECONDS": 1, "TIMEOUT_SECONDS": 1}.items():
        monkeypatch.setattr(client, name, limit)
    with pytest.warns(DistfuseWarning, match=cause):
        account, _ = run(
            monkeypatch, feed, out, {"/station_status": answer}, lambda: feed.report([1, 2, 3], FIRST_SECOND + 60)
        )
    assert (account["snapshots"], account["missed"], len(recorded(out))) == (2, 1, 6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda feed: feed.list_feeds("system_information", "vehicle_status"), "no station_status.*vehicle_status"),
        (lambda feed: feed.answers.update({"/station_status": {"data": {"vehicles": []}}}), "vehicle_status"),
        (lambda feed: feed.report([]), "no stations"),
        (lambda feed: feed.report([-1, -2, -3]), "negative"),
        (lambda feed: feed.list_feeds(station_status="file:///status.json"), "not an http"),
        (lambda feed: feed.answers.update({"/gbfs.json": feed.answers["/station_information"]}), "not a gbfs.json"),
        (lambda feed: feed.answers.update({"/gbfs.json": reply(401)}), "needs a key"),
    ],
)
@pytest.mark.parametrize("once", [True, False])
def test_a_feed_that_cannot_work_is_refused_and_nothing_is_written(feed, out, monkeypatch, change, cause, once):
    change(feed)
    with pytest.raises(InputError, match=cause):
        run(monkeypatch, feed, out, once=once)
    assert not out.exists()


def test_one_negative_station_is_left_out(feed, out):
    feed.report([3, -1, 4])
    with pytest.warns(DistfuseWarning, match="negative.*u1"):
        collect(feed.url, out, once=True)
    assert recorded(out)["station_id"].tolist() == ["u0", "u2"]


def test_a_feed_whose_time_stands_still_gets_our_clocks(feed, out):
    for bikes in (1, 2):
        feed.report([bikes, 0, 0])
        collect(feed.url, out, once=True)
    first, second = recorded(out)["time"].unique()
    assert first.timestamp() == FIRST_SECOND and second.year > 2023


def test_the_key_goes_to_the_named_host_alone_and_is_never_shown(feed, out):
    with FeedServer() as other:
        feed.list_feeds("station_status", "system_information", station_information=f"{other.base}/station_information")
        feed.answers["/system_information"] = reply(302, Location=f"{other.base}/system_information")
        arguments = ["collect", f"{feed.url}?key={KEY}", "--out", out, "--once", "--header"]
        outcomes = [invoke(*arguments, f"X-Key: {KEY}"), invoke(*arguments, KEY)]
        feed.answers["/gbfs.json"] = reply(500)
        outcomes.append(invoke(*arguments, f"X-Key: {KEY}"))
    assert [outcome.exit_code for outcome in outcomes] == [0, 2, 1]
    assert {headers.get("X-Key") for _, headers in feed.requests} == {KEY}
    assert len(other.requests) == 2 and KEY not in str(other.requests)
    assert KEY not in "".join(outcome.output for outcome in outcomes)
    assert not [file for file in out.rglob("*.*") if KEY.encode() in file.read_bytes()]


def test_a_feed_that_is_down_fails_a_single_snapshot(out):
    with FeedServer() as feed:
        pass
    with pytest.raises(RunError, match="cannot be reached"):
        collect(feed.url, out, once=True)


def test_the_folder_of_another_system_or_of_the_user_is_refused(feed, out, tmp_path):
    collect(feed.url, out, once=True)
    feed.answers["/system_information"]["data"]["system_id"] = "elsewhere"
    with pytest.raises(InputError, match="'town'.*'elsewhere'"):
        collect(feed.url, out, once=True)
    with pytest.raises(InputError, match="other files"):
        collect(feed.url, tmp_path, once=True)


def test_a_kill_at_any_write_loses_no_finished_snapshot(feed, out):
    collect(feed.url, out, once=True)
    for number in itertools.count():
        feed.list_stations(4 + number)
        feed.report([1, 2, 3], FIRST_SECOND + 60)
        with killed_at(number) as died:
            collect(feed.url, out, once=True)
        assert len(recorded(out)) == (3 if died else 6)
        if not died:
            break
    assert number == 2


def test_a_day_of_polls_leaves_a_few_files_in_a_store(feed, store, monkeypatch):
    changes = [lambda n=n: feed.report([n % 9, 0, 0], FIRST_SECOND + 3600 * n) for n in range(1, 25)]
    run(monkeypatch, feed, folder := f"{store.bucket}/feed", *changes)
    assert len((Location.of(folder) / "status").files()) == 5
    assert prepare(None, f"{store.bucket}/city", status=folder)["status"]["reports_read"] == 75


@pytest.mark.slow
def test_a_service_manager_stops_it_cleanly(feed, out):
    process = launch("collect", feed.url, "--out", out, "--every", 1)
    wait_for(lambda: len(feed.asked("/station_status")) > 1, process)
    process.send_signal(signal.SIGTERM)
    assert finish(process)[0]["snapshots"] == 1 and len(recorded(out)) == 3


def test_lyfts_feed(feed, out, shared_data):
    saved = shared_data / "docks/feeds/bay-wheels"
    feed.answers["/system_information"] = json.loads((saved / "system_information.json").read_bytes())
    feed.answers["/station_information"] = gzip.decompress((saved / "station_information.json.gz").read_bytes())
    for file in sorted(saved.glob("*/station_status.json.gz")):
        feed.answers["/station_status"] = reply(200, file.read_bytes(), Content_Encoding="gzip")
        collect(feed.url, out, once=True)
    last = recorded(out).query("time == time.max()")
    assert (len(last), last["bikes"].sum(), (~last["renting"]).sum()) == (499, 5051, 23)
    assert (last["ebikes"] == 0).sum() == 241


def test_a_key_in_the_address_reaches_the_links_on_the_same_host_alone(feed, out):
    with FeedServer() as other:
        links = {"station_status": "station_status?lang=nb&key=theirs", "system_information": other.url}
        feed.list_feeds("station_information", **links)
        collect(f"{feed.url}?key={KEY}&city=a%20b", out, once=True)
    assert {path for path, _ in feed.requests} == {
        f"/gbfs.json?key={KEY}&city=a%20b",
        f"/station_information?key={KEY}&city=a%20b",
        "/station_status?lang=nb&key=theirs&city=a%20b",
    }
    assert [path for path, _ in other.requests] == ["/gbfs.json"]


def test_netrc_gives_way_to_the_users_header(feed, out, tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login a password b")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    for url, header, sent in (
        (feed.url, f"Authorization: Bearer {KEY}", f"Bearer {KEY}"),
        (feed.url.replace("//", "//c:d@"), (), "Basic Yzpk"),
        (feed.url, (), "Basic YTpi"),
    ):
        feed.requests.clear()
        collect(url, out, once=True, header=header)
        assert {headers["Authorization"] for _, headers in feed.requests} == {sent}


def test_the_address_of_the_status_itself(feed, out, monkeypatch):
    del feed.answers["/system_information"]
    feed.url = f"{feed.base}/station_status"
    with pytest.warns(DistfuseWarning, match="time zone") as said:
        account, _ = run(monkeypatch, feed, out, lambda: feed.report([1, 2, 3], FIRST_SECOND + 60))
    assert (account["snapshots"], len(said), len(feed.asked("/system_information"))) == (2, 1, 1)
    assert len(pd.read_parquet(out / "stations.parquet")) == 3 and not feed.asked("/gbfs.json")


def test_a_manifest_has_its_addresses_listed(feed, out):
    versions = [{"version": "3.0", "url": f"{feed.base}/north/gbfs.json?key={KEY}"}]
    feed.answers["/gbfs.json"] = feed.document({"datasets": [{"system_id": "north", "versions": versions}]})
    with pytest.raises(InputError, match=rf"north, version 3.0: {feed.base}/north/gbfs.json$"):
        collect(feed.url, out, once=True)


def test_a_document_that_has_not_changed_is_not_sent_again(feed, out, monkeypatch):
    def tagged(tag, content):
        def answer(handler):
            is_known = handler.headers["If-None-Match"] == tag
            (reply(304) if is_known else reply(200, content, ETag=tag))(handler)

        return {"/station_status": answer}

    first = json.dumps(feed.answers["/station_status"]).encode()
    feed.report([1, 2, 3], FIRST_SECOND + 60)
    second = json.dumps(feed.answers["/station_status"]).encode()
    feed.answers |= tagged('"a"', first)
    account, _ = run(monkeypatch, feed, out, {}, tagged('W/"b"', second[:20]), tagged('W/"b"', second), {})
    assert [headers.get("If-None-Match") for headers in feed.asked("/station_status")] == [None, *['"a"'] * 3, 'W/"b"']
    assert (account["snapshots"], account["missed"]) == (2, 1)


@pytest.mark.parametrize("document", ["station_status", "station_information"])
def test_one_id_for_several_stations(feed, out, document):
    feed.answers[f"/{document}"]["data"]["stations"][2]["station_id"] = "u0"
    with pytest.warns(DistfuseWarning, match=f"{document} has one id for several stations.*u0"):
        collect(feed.url, out, once=True)


def test_an_unknown_time_zone(feed, out):
    feed.answers["/system_information"]["data"]["timezone"] = "Central Europe Time"
    with pytest.warns(DistfuseWarning, match="unknown time zone 'Central Europe Time'"):
        assert collect(feed.url, out, once=True)["timezone"] is None
