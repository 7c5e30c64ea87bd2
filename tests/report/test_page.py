import contextlib
import json
import math
import re

import geopandas
import pandas as pd
import pytest

from distfuse import Backtest, DemandForecaster, FusedLassoCV, Study
from distfuse.stats.graph import distances
from tests.support.docks import make_town
from tests.support.no_ray import in_this_process
from tests.support.seasons import make_seasonal_city

NAMES = [
    "망원역 1번출구 앞",
    "</script><script>window.hacked=1</script>",
    "<b>bold</b> & %{x}",
    "=1+1",
    "<img src=x onerror=hacked=1>",
    "",
]


@pytest.fixture(scope="module")
def city():
    city = make_seasonal_city(days=28, weather=lambda weather: -0.05 * weather["rain"])
    city.close("s1", 10, 14)
    city.rows.loc[city.rows["time"].dt.day_of_year == 85, "count"] //= 3
    city = city.until(28)
    city.stations["name"] = [*NAMES, *NAMES[1:4]]
    for frame in (city.stations, city.counts):
        frame["station_id"] = frame["station_id"].replace("s3", "=2+2")
    city.covariates = city.covariates.rename(columns={"warmth": "<i>warmth</i>"})
    return city


@pytest.fixture(scope="module")
def run(city, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    study = Study(radius=900, lambda_l=1, lambda_n=[0.1, 1], lambda_h=[1, 3], competitors=[], out=folder)
    with in_this_process():
        study.fit(*city.frames)
    return folder


@contextlib.contextmanager
def opened(page, folder, *figures):
    """On a phone and offline, it must draw these figures, fit the screen and run none of the users' text."""
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: request.url.startswith("http") and faults.append(request.url))
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    for figure in ("history", "week", *figures):
        assert page.locator(f"#{figure} :is(.main-svg, .point)").count(), figure
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert NAMES[1] in page.text_content("#table-outages") and "26 Mar" in page.text_content("#table-unusual_days")
    page.evaluate("document.querySelectorAll('details').forEach((own) => (own.open = true)); fitTables()")
    assert page.evaluate(
        "[...document.querySelectorAll('.scroll')].every((own) => own.scrollWidth <= own.clientWidth + 1)"
    )
    assert not re.search(r"`|[-+]0\.0+\b(?!\d)", page.inner_text("body"))
    for station, name in enumerate(NAMES):
        page.select_option("#station", str(station))
        assert page.text_content("#week .annotation-text").startswith(name)
    yield page
    assert page.evaluate("window.hacked") is None and not faults


def test_a_forecasts_page(city, tmp_path, browser_page):
    arrivals = city.counts.assign(count=city.counts["count"].to_numpy().reshape(9, -1)[::-1].ravel())
    DemandForecaster().fit(*city.frames, arrivals).write(tmp_path)
    with opened(browser_page, tmp_path, "hours", "coming", "why", "map", "type-curves", "type-map") as page:
        box = page.locator("#headlines").bounding_box()
        assert box["y"] + box["height"] < 800, "the four answers are on a phone's first screen"
        total = pd.read_parquet(tmp_path / "city_days.parquet")["expected"].sum()
        before = city.counts["count"][city.counts["time"] >= "2022-03-28"].sum()
        coming, compared, attention, trust = page.locator("#headlines div").all_inner_texts()
        assert f"{total:,.0f}" in coming and f"{before:,}" in compared and f"{abs(total / before - 1):.0%}" in compared
        assert re.search(r"shortest of bicycles at \d\d:00", attention) and re.search(r"About \d+% off", trust)
        assert not re.search("deviance|radius", page.inner_text("body").partition("\nThe method\n")[0], re.IGNORECASE)
        assert NAMES[2] in page.text_content("#table-drains") and "<i>warmth</i>" in page.text_content("#table-effects")
        assert page.locator("h2").last.inner_text() == "The method"


def test_a_map_has_a_true_scale_a_search_and_streets_only_when_asked(city, tmp_path, browser_page):
    DemandForecaster().fit(*city.frames).write(tmp_path, csv=True)
    for name in ("forecast", "tables/outages", "tables/station_types"):
        assert NAMES[1] in set(pd.read_csv(tmp_path / f"{name}.csv")["name"]), name
    with opened(browser_page, tmp_path, "map") as page:
        frame = page.locator("#map")
        one, other = (frame.locator(".point").nth(at).bounding_box() for at in (0, 8))
        length, unit = frame.locator(".distance").text_content().split()
        bar = frame.locator(".scale").evaluate("own => own.getBBox().width")
        metres_in_pixel = float(length) * (1000 if unit == "km" else 1) / bar
        apart = math.hypot(one["x"] - other["x"], one["y"] - other["y"]) * metres_in_pixel
        assert apart == pytest.approx(distances(city.stations[:1], city.stations[8:])[0], rel=0.01)
        page.fill("#map-search", "망원")
        frame.locator(".name", has_text=NAMES[0]).wait_for()
        assert frame.locator(".distance").text_content().endswith(" m") and not frame.locator(".credit").is_visible()

    asked = []
    page.route(re.compile("^https"), lambda route: (asked.append(route.request.url), route.abort()))
    page.check("#map-streets")
    frame.get_by_text("could not be loaded").wait_for()
    assert "OpenStreetMap contributors" in frame.locator(".credit").inner_text()
    # The usual formula for the tile that holds a place.
    zoom, (lat, lon) = int(asked[0].split("/")[3]), city.stations.loc[0, ["lat", "lon"]]
    row = (1 - math.log(math.tan(math.radians(lat)) + 1 / math.cos(math.radians(lat))) / math.pi) / 2
    tile = f"/{zoom}/{int((lon + 180) / 360 * 2**zoom)}/{int(row * 2**zoom)}.png"
    assert any(address.endswith(tile) for address in asked)


def test_a_page_without_coordinates_has_no_maps(city, tmp_path, browser_page):
    DemandForecaster().fit(city.counts, city.stations[["station_id", "name"]]).write(tmp_path)
    with opened(browser_page, tmp_path, "hours") as page:
        assert not page.locator(".map-frame").count() and "no coordinates" in page.inner_text("body")


def test_a_backtests_page(city, tmp_path, browser_page, without_ray):
    Backtest(competitors="none", out=tmp_path).fit(*city.frames)
    with opened(browser_page, tmp_path, "weeks", "leads", "totals") as page:
        assert re.search(r"missed by \d+% on average.*simple mean", page.inner_text("#finding"), re.DOTALL)


def test_fusion_is_drawn_only_where_there_is_some(city, run, tmp_path, browser_page):
    assert "No two stations are exactly fused" in (run / "report.html").read_text(encoding="utf-8")
    FusedLassoCV(radius=5000, lambda_l=1, lambda_n=1e4, lambda_h=1, holdout_days=0, out=tmp_path).fit(*city.frames)
    with opened(browser_page, tmp_path, "groups") as page:
        assert re.match("Over the folds.*one kind of station", page.inner_text("#finding"), re.DOTALL)


def test_a_studys_page(run, browser_page):
    with opened(browser_page, run, "test", "folds", "grid", "effects", "map", "type-map", "convergence") as page:
        assert re.match(r"On the 7 held-out.*simple mean", page.inner_text("#finding"), re.DOTALL)
        assert "at radius 900" in page.inner_text("body") and "radius" not in page.inner_text("#finding")
        assert "grid's edge" in page.inner_text("#warnings")
        check_the_map(page)
        assert "<i>warmth</i>" in page.text_content("#table-effects")


def check_the_map(page):
    def colours():
        return tuple(fills(page, "map"))

    seen = {colours()}
    page.fill("#hour", "17")
    seen.add(colours())
    for day in ("6", "contrast", "paper"):
        page.select_option("#day", day)
        seen.add(colours())
    assert len(seen) == 5

    page.locator("#map .point").nth(2).hover(force=True)
    assert NAMES[2] in page.text_content("#map .tip")


def fills(page, map_id):
    return page.locator(f"#{map_id} .point").evaluate_all("all => all.map((own) => own.getAttribute('fill'))")


def test_the_simple_mean_is_the_backtests(city, without_ray):
    search = FusedLassoCV(radius=900, lambda_l=1, lambda_n=0.1, lambda_h=1, layers="day-type").fit(*city.frames)
    replayed = Backtest(weeks="2022-03-28", competitors="none").fit(*city.frames).scores_["deviance"]
    assert search._result.diagnostics.simple_mean["deviance"] == pytest.approx(replayed["four-week mean"])
    assert search.station_types_["type"].nunique() == 3
    assert search.effects_["estimate"].to_dict() == search.coefficients_.to_dict()
    assert (search.standard_errors_.drop("rain") > 0).all(), "its two rainy days are too few"


def test_the_exports(run):
    groups = pd.read_csv(run / "tables/fused_groups.csv")
    assert list(groups) == ["station_id", "hour", "group", "name"] and len(groups) == 9 * 24
    assert "'=2+2" in set(groups["station_id"])
    scores = pd.read_csv(run / "tables/test_scores.csv").set_index(["method", "hours"])
    assert len(scores) == 4 * 3 and (scores["mspe"].unstack().eval("(zeros < `all`) == (`all` < `non-zeros`)")).all()
    features = json.loads((run / "stations.geojson").read_text(encoding="utf-8"))["features"]
    assert [feature["properties"]["name"] for feature in features[:6]] == NAMES
    assert features[0]["geometry"]["coordinates"] == pytest.approx([-74, 40.7], abs=0.01)


@pytest.fixture(scope="module")
def with_docks(tmp_path_factory):
    town, folder = make_town(days=16, stations=6, minutes=20), tmp_path_factory.mktemp("docks")
    town.stations["name"] = [*NAMES[:5], "Tøyen café"]
    town.prepare(folder / "city", "2022-04-05 06:40", timezone="America/New_York")
    (fitted := DemandForecaster(days=1).fit(folder / "city")).write(folder / "out")
    return town, fitted, folder


def test_the_stations_with_their_risk_as_geojson(with_docks):
    town, fitted, folder = with_docks
    stations = geopandas.read_file(folder / "out/stations.geojson")
    risk = fitted.predict_risk().loc[lambda rows: rows["time"] == "2022-04-05 08:00"]
    assert stations["empty_by"].tolist() == pytest.approx(risk["empty_by"].tolist(), abs=1e-3)
    assert stations["bikes"].tolist() == town.status["bikes"][town.status["time"] == "2022-04-05 06:40"].tolist()
    assert stations.geometry.y.tolist() == pytest.approx(town.stations["lat"].tolist())
    assert set(pd.to_datetime(stations["risk_time"], utc=True)) == {pd.Timestamp("2022-04-05T12:00Z")}


def test_a_station_is_chosen_everywhere_and_stays_so_after_back(with_docks, browser_page):
    page = browser_page
    page.goto((with_docks[2] / "out/report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")

    def chosen():
        menus = page.locator("#station, #bikes-station").evaluate_all(
            "all => all.map((own) => own.selectedOptions[0].text)"
        )
        captions = page.locator(".numbers caption").all_text_contents()
        [label] = {*menus, *captions, *page.evaluate("[...stationMaps.values()].map((map) => map.selected)")}
        return label

    page.fill("#risk-search", "nowhere")
    assert page.inner_text("#risk .matches") == "No station matches."
    page.fill("#risk-search", "Toyen cafe")
    assert chosen() == "Tøyen café (s5)" and page.locator("#station option").all_inner_texts()[-2] == chosen()
    page.fill("#risk-search", "")
    page.locator("#risk .point").nth(3).click(force=True)
    assert chosen() == "=1+1 (s3)"
    page.locator("#risk .point").nth(3).hover(force=True)
    tip = page.text_content("#risk .tip")
    page.evaluate("element('risk-hour').value = 10; showRisk()")
    assert page.text_content("#risk .tip") != tip, "a tooltip follows the hour"

    page.locator("#table-moves button", has_text=NAMES[2]).press("Enter")
    assert chosen() == f"{NAMES[2]} (s2)" and 0 < page.locator("#bikes").bounding_box()["y"] < 720
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector("body[data-drawn]")
    assert chosen() == f"{NAMES[2]} (s2)" and page.text_content("#week .annotation-text") == chosen()
    assert page.locator("#bikes-numbers tr").count() == 1 + 24

    page.evaluate("Plotly.relayout('hours', {'xaxis.range': ['2022-04-05 03:00', '2022-04-05 20:00']})")
    assert "12:00" in " ".join(page.locator("#hours .xtick").all_text_contents())
    assert re.search(r"17 of 24 hours.*7 of 24 hours", page.text_content("#table-components"), re.DOTALL)


def test_one_finger_scrolls_the_page_and_two_zoom_the_map(with_docks, browser_page):
    page = browser_page.context.browser.new_page(has_touch=True, is_mobile=True, viewport={"width": 390, "height": 800})
    page.goto((with_docks[2] / "out/report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    page.locator("#risk .map-frame").evaluate("own => own.scrollIntoView()")
    session = page.context.new_cdp_session(page)

    def touch(*moments):
        """Each moment has the fingers' heights on the screen. Return the page's place and the map's scale."""
        for kind, heights in [
            ("touchStart", moments[0]),
            *(("touchMove", own) for own in moments[1:]),
            ("touchEnd", []),
        ]:
            fingers = [{"x": 100, "y": y, "id": at} for at, y in enumerate(heights)]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        return page.evaluate("[scrollY, stationMaps.get('risk').view.pixels]")

    place, scale = touch([370])
    assert touch([150, 250], [125, 275], [100, 300]) == pytest.approx([place, 2 * scale])
    later_place, later_scale = touch([300], [250], [200])
    assert later_place > place + 40 and later_scale == pytest.approx(2 * scale)


def test_the_risk_opens_a_forecasts_page(with_docks, browser_page):
    (town, fitted, tmp_path), page, faults = with_docks, browser_page, []
    page.on("pageerror", lambda error: faults.append(error))
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((tmp_path / "out/report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert page.locator("h2").all_inner_texts()[:2] == ["Which stations will be empty or full", "Bicycles to move"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    page.fill("#risk-hour", "3")
    risk = fitted.predict_risk().loc[lambda rows: rows["time"] == "2022-04-05 10:00"]
    assert page.inner_text("#risk-hour-shown").endswith("10:00")
    for at, (row, fill) in enumerate(zip(risk.itertuples(), fills(page, "risk"), strict=True)):
        red, _, blue = map(int, re.findall(r"\d+", fill))
        page.locator("#risk .point").nth(at).hover(force=True)
        assert f"By then: empty {row.empty_by:.0%}, full {row.full_by:.0%}" in page.text_content("#risk .tip")
        assert (red > blue) == (row.empty_by > row.full_by)

    page.select_option("#bikes-station", "2")
    traces = {trace["name"]: trace["y"] for trace in page.evaluate("document.getElementById('bikes').data")}
    reports = town.status.query("station_id == 's2'").set_index("time")["bikes"]
    assert traces["reported"][-3:] == reports[["2022-04-05 05:00", "2022-04-05 06:00", "2022-04-05 06:40"]].tolist()
    assert traces["expected"][4] == pytest.approx(risk["bikes"].iloc[2], abs=1e-5)
    assert NAMES[1] in page.text_content("#table-moves") and page.evaluate("window.hacked") is None and not faults
    assert pd.read_csv(tmp_path / "out/tables/moves.csv").set_index("station_id").loc["s3", "name"] == "'=1+1"
