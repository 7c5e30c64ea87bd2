import json

import pandas as pd
import pytest

from distfuse import Study
from tests.support.cities import make_city

NAMES = [
    "망원역 1번출구 앞",
    "</script><script>window.hacked=1</script>",
    "<b>bold</b> & %{x}",
    "=1+1",
    "<img src=x onerror=hacked=1>",
    "",
]


@pytest.fixture(scope="module")
def run(tmp_path_factory, local_ray):
    city, folder = make_city(days=21), tmp_path_factory.mktemp("run")
    city.stations["name"] = NAMES
    for frame in (city.stations, city.counts):
        frame["station_id"] = frame["station_id"].replace("s3", "=2+2")
    city.covariates = city.covariates.rename(columns={"warmth": "<i>warmth</i>"})
    Study(radius=900, lambda_l=1, lambda_n=[1, 50], lambda_h=[1, 3], competitors=[], out=folder).fit(*city.frames)
    return folder


def test_the_page_draws_offline_and_its_controls_work(run, browser_page):
    page, faults = browser_page, []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: request.url.startswith("http") and faults.append(request.url))
    page.goto((run / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert "chose the fused Lasso at radius 900" in page.inner_text("#finding")
    assert "grid's edge" in page.inner_text("#warnings")
    for figure in ("test", "folds", "grid", "effects", "map", "week", "groups", "layers", "convergence"):
        assert page.locator(f"#{figure} .main-svg").count(), figure

    def colours():
        return tuple(page.evaluate("document.getElementById('map').data[0].marker.color"))

    seen = {colours()}
    page.fill("#hour", "17")
    seen.add(colours())
    for day in ("6", "contrast", "paper"):
        page.select_option("#day", day)
        seen.add(colours())
    assert len(seen) == 5

    for station, name in enumerate(NAMES):
        page.select_option("#station", str(station))
        assert page.text_content("#week .annotation-text").startswith(name)
    page.evaluate("Plotly.Fx.hover('map', [{curveNumber: 0, pointNumber: 2}])")
    assert NAMES[2] in page.text_content("#map .hovertext")
    assert "<i>warmth</i>" in page.text_content("#table-coefficients")
    assert page.evaluate("window.hacked") is None and not faults


def test_the_exports(run):
    groups = pd.read_csv(run / "tables/fused_groups.csv")
    assert list(groups) == ["station_id", "hour", "group"] and len(groups) == 6 * 24
    assert "'=2+2" in set(groups["station_id"])
    scores = pd.read_csv(run / "tables/test_scores.csv").set_index(["method", "hours"])
    assert len(scores) == 4 * 3 and (scores["mspe"].unstack().eval("(zeros < `all`) == (`all` < `non-zeros`)")).all()
    features = json.loads((run / "stations.geojson").read_text(encoding="utf-8"))["features"]
    assert [feature["properties"]["name"] for feature in features] == NAMES
    assert features[0]["geometry"]["coordinates"] == pytest.approx([-74, 40.7], abs=0.01)
