"""The vans' routes, against dense chains, a search of every plan, and a van that is followed by hand."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import distfuse
from distfuse import DemandForecaster, DistfuseWarning, InputError
from distfuse.docks.risk.chain import ChainRates
from distfuse.docks.routes import search
from distfuse.docks.routes.clock import PlanClock
from distfuse.docks.routes.values import StopValues
from distfuse.solver.kernels.annealing import NOBODY, Shifts, anneal
from tests.support.commands import codes, invoke, result_of
from tests.support.docks import CAPACITY, make_town

NOW = pd.Timestamp("2022-04-05 06:40")
DEPOT = (40.698, -74.0)
MINUTE = pd.Timedelta(minutes=1)
HOSTILE = "=1+1 <script>window.hacked=1</script>"
TOWN = make_town(days=16, stations=10, minutes=20)
TOWN.stations.loc[0, "name"] = HOSTILE
TOWN.stations.loc[1, "name"] = "Central Square Post Office / City Hall at Massachusetts Avenue / Pleasant Street"


@pytest.fixture(scope="module")
def forecast(tmp_path_factory):
    folder = tmp_path_factory.mktemp("routes")
    TOWN.prepare(folder / "city", NOW, timezone="America/New_York")
    DemandForecaster(holidays="US", days=1).fit(folder / "city").write(folder / "forecast")
    return folder / "forecast"


@pytest.fixture(scope="module")
def forecaster(forecast):
    return distfuse.load(forecast)


def test_a_stops_value_is_that_of_the_dense_chain():
    flows = np.random.default_rng(0).exponential(0.6, (2, 8, 2))
    left = np.array([[1, 6], [4, 0]])
    values = StopValues.of(left, ChainRates(*flows, *np.zeros_like(flows)), np.ones(2, bool), times=4, most=3)
    for station, time, amount in itertools.product(range(2), range(4), range(-3, 4)):
        size = left[:, station].sum() + 1
        steps = []
        for departures, arrivals in flows[:, :, station].T:
            moves = departures * np.eye(size, k=-1) + arrivals * np.eye(size, k=1)
            generator = np.pad(moves - np.diag(moves.sum(axis=1)), (0, 1))
            generator[0, -1] = departures  # a last state gathers the failures
            generator[size - 1, -1] = arrivals
            steps.append(expm(generator))
        chances = np.linalg.multi_dot([np.eye(size + 1), np.eye(size + 1), *steps[:time]])[left[0, station], :size]
        failures = np.linalg.multi_dot(steps[time:])[:size, -1]
        after = np.clip(np.arange(size) + amount, 0, size - 1)
        assert values.saved[station, time, 3 + amount] == pytest.approx(
            chances @ (failures - failures[after]), abs=2e-3
        )


def small_problem(seed, returns):
    rng = np.random.default_rng(seed)
    wanted = rng.choice([-3, -2, 2, 3], 5)
    amounts = np.arange(-3, 4)
    by_amount = rng.uniform(1, 2, (5, 1)) * (wanted[:, None] ** 2 - (amounts - wanted[:, None]) ** 2) / 5
    saved = (by_amount[:, None] * np.linspace(1, 0.4, 5)[:, None]).astype(np.float32)
    places = rng.uniform(0, 12, (6, 2))
    travel = np.linalg.norm(places[:, None] - places, axis=2).astype(np.float32)
    values = StopValues(saved, np.zeros_like(saved))
    shifts = Shifts(*(np.array([value] * 2) for value in (5, 5 if returns else NOBODY, 0.0, 40.0, 0, 3)))
    return values, travel, shifts


def worth_of(route, values, travel, returns):
    place, time, load, worth = 5, 0, 0, 0
    for station, amount in route:
        time += travel[place, station]
        load -= amount
        if not 0 <= load <= 3:
            return -np.inf
        worth += values.saved_at(station, time, amount)
        time += 2 + 0.5 * abs(amount)
        place = station
    time += travel[place, 5] * returns
    return worth - search.MINUTE_PRICE * time if time <= 40 else -np.inf


@pytest.mark.parametrize(("seed", "returns"), [(0, True), (1, False), (2, True)])
def test_the_search_finds_the_best_of_all_plans(seed, returns):
    values, travel, shifts = small_problem(seed, returns)

    def best_after(route):
        worth = worth_of(route, values, travel, returns)
        if worth == -np.inf:
            return worth
        others = set(range(5)) - {station for station, _ in route}
        return max([worth, *(best_after([*route, stop]) for stop in itertools.product(others, (-3, -2, -1, 1, 2, 3)))])

    [found] = search.find_routes(search.roads_of(values, travel, 2, 0.5), shifts, seed=0).stops
    assert worth_of(found.tolist(), values, travel, returns) == pytest.approx(best_after([]), abs=1e-4)


def test_the_kernel_keeps_within_its_arrays_as_plain_python(monkeypatch):
    values, travel, shifts = small_problem(3, returns=True)
    shifts = Shifts(*(np.r_[column, column[:1]] for column in shifts))
    monkeypatch.setattr(search, "ATTEMPTS_ALONE", 200)
    monkeypatch.setattr(search, "ATTEMPTS_TOGETHER", 1000)
    monkeypatch.setattr(search, "MOST_STOPS", 5)
    monkeypatch.setattr(search, "anneal", anneal.py_func)
    routes = search.find_routes(search.roads_of(values, travel, 2, 0.5), shifts, seed=0).stops
    assert sum(worth_of(route.tolist(), values, travel, True) for route in routes) > 0


def minutes_between(one, other):
    return abs(one - other) * 111.195 * 1.3 / 20 * 60  # the town lies on one meridian


@pytest.mark.parametrize("returns", [True, False])
def test_the_vans_can_drive_what_is_planned(forecaster, returns):
    plan = distfuse.route(forecaster, vans=2, van_capacity=7, hours=0.75, depot=DEPOT, returns=returns)
    stops = plan["routes"]
    assert stops["station_id"].is_unique and set(stops["van"]) == {1, 2}
    assert ((stops["bring"] > 0) != (stops["take"] > 0)).all() and stops[["bring", "take"]].max(axis=None) <= CAPACITY
    for _, route in stops.groupby("van"):
        time, lat, load = NOW, DEPOT[0], 0
        for number, stop in enumerate(route.itertuples(), start=1):
            time += minutes_between(lat, stop.lat) * MINUTE
            load += stop.take - stop.bring
            assert (
                abs(stop.arrival - time) < MINUTE / 20 and (stop.stop, stop.load) == (number, load) and 0 <= load <= 7
            )
            time += (2 + 0.5 * (stop.bring + stop.take)) * MINUTE
            lat = stop.lat
        assert time + returns * minutes_between(lat, DEPOT[0]) * MINUTE <= NOW + 45.05 * MINUTE
    drains = stops["station_id"].str[1:].astype(int) % 2 == 0
    assert ((stops["bring"] > 0) == drains).all()
    further = plan["tables"]["further_vans"]
    assert further["vans"].tolist() == [1, 2, 3] and further["saved"][1] == pytest.approx(plan["saved"], abs=0.02)
    assert further["further"][0] > further["further"][2] >= 0


def test_the_same_input_gives_the_same_plan(forecast, forecaster):
    plans = [distfuse.route(given, vans=2, depot="s3", seed=5)["routes"] for given in (forecast, forecaster)]
    pd.testing.assert_frame_equal(*plans)


def test_a_later_start_and_stations_to_leave_out(forecaster):
    stops = distfuse.route(forecaster, depot=DEPOT, start="07:30", exclude=["s0", "s1"])["routes"]
    assert len(stops) and stops["arrival"].min() > pd.Timestamp("2022-04-05 07:30")
    assert not {"s0", "s1"} & set(stops["station_id"])


def test_a_plan_is_made_again_in_mid_shift(forecaster, tmp_path):
    (tmp_path / "vans.csv").write_text(
        "Van;Station;Lat;Lon;Load;Capacity;Start;End\nAda;s4;;;9;9;;07:00\nBo;;40,73;-74;0;4;08:00;09:00\n"
    )
    stops = distfuse.route(forecaster, vans=tmp_path / "vans.csv", returns=False)["routes"].set_index("van")
    first = stops.loc[["Ada"]].iloc[0]
    assert first["bring"] > 0 and first["load"] == 9 - first["bring"]
    assert stops.loc[["Ada"], "arrival"].max() < pd.Timestamp("2022-04-05 07:00")
    assert (
        stops.loc[["Bo"], "arrival"].min() > pd.Timestamp("2022-04-05 08:00") and stops.loc[["Bo"], "load"].max() <= 4
    )


def test_the_users_travel_times_are_driven(forecaster):
    ids = ["depot", *TOWN.stations["station_id"]]
    times = pd.DataFrame(itertools.permutations(ids, 2), columns=["from", "to"])
    times["minutes"] = np.where(times["to"] == "s0", 999, 7)
    stops = distfuse.route(forecaster, depot=DEPOT, travel_times=times, stop_minutes=1, bike_minutes=0)["routes"]
    assert stops["arrival"].tolist() == [NOW + (7 + 8 * number) * MINUTE for number in range(len(stops))]
    assert len(stops) > 3 and "s0" not in set(stops["station_id"])
    with pytest.warns(DistfuseWarning, match="lacks 10 pairs of places, most of them with 'depot'"):
        distfuse.route(forecaster, depot=DEPOT, travel_times=times[(times != "depot").all(axis=1)])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vans": 0}, "`vans` is '0'"),
        ({"van_capacity": -1}, "`van_capacity` is"),
        ({"hours": 0}, "must end after its start"),
        ({"hours": 20, "start": "18:00"}, "over 24 hours after"),
        ({"start": "2022-04-04T08:00"}, "before the last status"),
        ({"speed": float("nan")}, "`speed` is"),
        ({"depot": None}, "needs a place to start"),
        ({"depot": "here"}, "neither LAT,LON nor"),
        ({"depot": "-74.0,40.7"}, "latitude comes first"),
        ({"depot": "140,7"}, "latitude of the depot"),
        ({"exclude": "s99"}, "lacks: s99"),
        ({"vans": pd.DataFrame({"van": ["a"], "load": 30})}, "van a: Its load is '30'"),
        ({"vans": pd.DataFrame({"capacity": ["x"]})}, "van 1: Its capacity is 'x'"),
        ({"vans": pd.DataFrame({"end": ["06:30"]})}, "Its end, 06:30, had passed"),
        ({"vans": pd.DataFrame({"start": ["06:00"], "end": "14:00"})}, "under way, leave out its start"),
        ({"start": "7"}, "Write it as HH:MM"),
        ({"vans": pd.DataFrame({"van": ["a", "a"]})}, "lists a van twice"),
        ({"vans": pd.DataFrame({"lat": [50], "lon": 0})}, "cannot get back.*`returns=False`"),
        ({"travel_times": pd.DataFrame({"from": ["s0"], "to": "s1", "minutes": -1})}, "from 's0' to 's1' is '-1'"),
        ({"travel_times": pd.DataFrame({"from": ["x"], "to": "y", "minutes": 1})}, "no pair of the forecast's"),
    ],
)
def test_impossible_input_is_refused_with_its_cause(forecaster, options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        distfuse.route(forecaster, tmp_path / "out", **{"depot": DEPOT} | options)
    assert not (tmp_path / "out").exists()


def test_when_nothing_is_worth_a_drive_the_plan_says_so(forecast, tmp_path):
    everything = ",".join(TOWN.stations["station_id"])
    for options in (["--exclude", everything], ["--hours", "0.03"]):
        outcome = invoke("route", forecast, "--depot=s0", *options, "--out", tmp_path)
        assert outcome.exit_code == 0 and "Nothing is worth a drive" in outcome.stdout
        assert pd.read_parquet(tmp_path / "routes.parquet").empty


def test_old_status_and_none_give_no_routes(tmp_path):
    TOWN.prepare(tmp_path / "city", NOW - 300 * MINUTE, until=NOW)
    forecaster = DemandForecaster(holidays="US").fit(tmp_path / "city")
    plan = distfuse.route(forecaster, depot=DEPOT, travel_times={"from": ["s0"], "to": ["s1"], "minutes": [3]})
    assert plan["routes"].empty and codes(plan) == {"old_status"} and "5 hours old" in plan["finding"][0]
    with pytest.raises(InputError, match="with the docks' status"):
        distfuse.route(DemandForecaster(holidays="US").fit(pd.read_parquet(tmp_path / "city/counts")), depot=DEPOT)


def test_a_shift_in_which_the_clocks_go_forward(tmp_path):
    town = make_town(days=16, stations=6, minutes=20, first="2022-02-26")
    town.prepare(tmp_path / "city", "2022-03-13 00:40", timezone="America/New_York")
    forecaster = DemandForecaster(holidays="US").fit(tmp_path / "city")
    plan = distfuse.route(forecaster, depot=DEPOT, start="01:45", hours=4, stop_minutes=20)
    hours = set(plan["routes"]["arrival"].dt.hour)
    assert plan["end"] == "2022-03-13T06:45:00" and 3 in hours and 2 not in hours


def test_an_hour_that_the_clocks_repeat_is_driven_twice():
    clock = PlanClock(np.datetime64("2022-11-06T00:30", "s"), "America/New_York")
    assert clock.minutes_to(np.datetime64("2022-11-06T03:00")) == 210 and clock.in_words(120) == "2022-11-06 01:30"


def test_a_station_that_closes_before_the_van_comes_is_left_out(forecast):
    closing = ["s1", "s3", "s5", "s7", "s9"]
    events = pd.DataFrame({"event": "works", "start": "2022-04-05 08:00", "station_id": closing, "factor": 0})
    forecaster = DemandForecaster(holidays="US", days=1, events=events).fit(forecast.with_name("city"))

    def visited(**shift):
        return set(distfuse.route(forecaster, depot=DEPOT, **shift)["routes"]["station_id"])

    assert set(closing) & visited(start="07:00", hours=1)
    assert not set(closing) & visited(start="09:00")


def test_seconds_with_a_comma_for_thousands(forecaster):
    times = pd.DataFrame(itertools.combinations(["depot", *TOWN.stations["station_id"]], 2), columns=["from", "to"])
    stops = distfuse.route(forecaster, depot=DEPOT, travel_times=times.assign(seconds="1,200"))["routes"]
    assert stops["arrival"][0] == NOW + 20 * MINUTE


def test_vans_as_a_spreadsheet_saves_them(forecaster, tmp_path):
    (tmp_path / "vans.csv").write_text("Van,Place,Load,Start,End\nAda,Depot,2,7:00:00 AM,1:30 PM\nTotal,,2,,\n")
    plan = distfuse.route(forecaster, vans=tmp_path / "vans.csv", depot=DEPOT)
    assert (plan["vans"], plan["start"], plan["end"]) == (1, "2022-04-05T07:00:00", "2022-04-05T13:30:00")


@pytest.mark.parametrize(("minutes", "expected"), [(30, set()), (300, {"old_status"})])
def test_a_forecast_that_was_made_hours_ago_gives_a_warning(forecaster, monkeypatch, minutes, expected):
    monkeypatch.setattr("distfuse.docks.routes.plan.local_now", lambda _: (NOW + minutes * MINUTE).to_datetime64())
    assert codes(distfuse.route(forecaster, depot=DEPOT, hours=0.5)) == expected


def test_the_files_and_the_drivers_sheets(forecast, tmp_path, browser_page):
    result = result_of("route", forecast, "--vans=2", "--hours=0.75", "--depot=40.698,-74", "--out", tmp_path)
    stops = pd.read_parquet(result["routes"])
    assert list(stops) == [
        "van",
        "stop",
        "station_id",
        "arrival",
        "bring",
        "take",
        "load",
        "saved",
        "name",
        "lat",
        "lon",
    ]
    assert f"'{HOSTILE}" in set(pd.read_csv(tmp_path / "routes.csv")["name"])
    features = json.loads((tmp_path / "routes.geojson").read_text())["features"]
    assert [feature["geometry"]["type"] for feature in features] == ["LineString"] * 2 + ["Point"] * len(stops)
    assert features[2]["geometry"]["coordinates"] == stops[["lon", "lat"]].iloc[0].tolist()
    assert features[2]["properties"]["arrival"] == f"{stops['arrival'][0]:%Y-%m-%dT%H:%M:%S}-04:00"

    faults = []
    page = browser_page
    page.on("pageerror", faults.append)
    page.set_viewport_size({"width": 360, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360 and page.locator(".map-frame").count() == 1
    assert page.locator(".sheet tr").count() == len(stops) + 2 and HOSTILE in page.text_content("body")
    assert page.evaluate("window.hacked") is None and not faults
    assert "van 1 is blue, van 2 is orange" in page.text_content("body")
    page.set_viewport_size({"width": 700, "height": 1000})  # as wide as paper
    page.reload()
    page.wait_for_selector("body[data-drawn]")
    assert "Pleasant Street" in page.text_content("body") and page.locator(".sheet .stacked").count() == 0
    page.emulate_media(media="print")
    assert (
        page.locator(".sheet").evaluate_all("all => all.map((one) => getComputedStyle(one).breakBefore)")
        == ["page"] * 2
    )
