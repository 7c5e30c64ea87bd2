"""The demonstration: its answers against its own files, and its board in a browser."""

import re

import pandas as pd
import pytest

from distfuse.service import schemas
from tests.support.service import served

pytestmark = pytest.mark.slow
HOSTILE = "Tøyen <img src=x onerror=hacked=1>"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with served("--demo", "--out", folder) as service:
        service.folder = folder
        service.wait_for("/api/routes", lambda content: content["stops"])
        yield service


def test_the_answers_have_their_documented_shapes_and_the_folders_numbers(demo):
    paths = demo.get("/openapi.json").json()["paths"]
    assert len(paths) == 9
    for path in paths.keys() - {"/metrics"}:
        name = paths[path]["get"]["responses"]["200"]["content"]["application/json"]["schema"]["$ref"].split("/")[-1]
        answer = getattr(schemas, name).model_validate_json(demo.get(path.format(station_id="007")).text)
        assert answer.simulated and answer.age_seconds >= 0

    archived = pd.read_parquet(demo.folder / "archive/forecast-2019-04-16T07.parquet").query("station_id == '7'")
    station = demo.get("/api/stations/007").json()
    assert station["forecast"][0]["time"] == "2019-04-16T07:00:00+09:00"
    assert [hour["expected"] for hour in station["forecast"]] == pytest.approx(archived["expected"].tolist(), abs=1e-3)
    assert station["station"]["empty_by"] == station["risk"][1]["empty_by"]
    stations = pd.DataFrame(demo.get("/api/stations?hours=6").json()["stations"]).set_index("station_id")
    assert set(stations["risk_time"]) == {"2019-04-16T13:00:00+09:00"}
    stops = pd.DataFrame(demo.get("/api/routes").json()["stops"])
    assert stops["name"].tolist() == stations["name"][stops["station_id"]].tolist()


def test_the_board_fills_one_screen_keeps_the_viewers_place_and_sounds_the_alarm(demo, browser_page):
    page, faults, sizes = browser_page, [], {}
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: request.url.startswith(demo.address) or faults.append(request.url))
    page.on("response", lambda answer: sizes.update({answer.url: int(answer.headers.get("content-length", 0))}))

    def with_a_hostile_name(route):
        answer = route.fetch()
        route.fulfill(response=answer, body=answer.text().replace("Simulated station 030", HOSTILE))

    page.route("**/api/stations", with_a_hostile_name)
    page.set_viewport_size({"width": 1920, "height": 1080})
    page.goto(demo.address)
    page.wait_for_selector("#vans .row")
    assert page.locator("#map .point").count() == 120 and page.locator("#next .row").count() > 3
    assert page.evaluate("[document.documentElement.scrollWidth, document.documentElement.scrollHeight]") == [
        1920,
        1080,
    ]
    assert re.search(r"status is \d+ \w+ old", page.inner_text("#age")) and sum(sizes.values()) < 500_000

    page.fill("#map-search", "toyen")
    view, version = page.evaluate("[map.view, board.status.version]")
    page.wait_for_function("(version) => board.status.version !== version", arg=version)
    assert page.evaluate("map.view") == view and page.inner_text(".tip").startswith(HOSTILE)

    page.set_viewport_size({"width": 390, "height": 800})
    page.select_option("#van", "2")
    page.reload()
    page.wait_for_selector("#vans .row")
    assert page.locator("#vans h3").all_inner_texts() == ["Van 2"]
    assert page.locator("#vans .row").first.bounding_box()["y"] < 400 < page.locator("#map").bounding_box()["y"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 390 and not page.is_visible("#alarm")

    page.unroute_all(behavior="ignoreErrors")
    old = demo.get("/api/status").json() | {"age_seconds": 1800, "alerts": [{"code": "old_status", "message": ""}]}
    page.route("**/api/status", lambda route: route.fulfill(json=old))
    page.get_by_text("The feed is gone. These stations are as they were 30 minutes ago.").wait_for()
    page.unroute_all(behavior="ignoreErrors")
    demo.stop()
    page.get_by_text("The server is gone").wait_for()
    assert page.locator("#vans .row").count() and page.evaluate("window.hacked") is None and not faults
