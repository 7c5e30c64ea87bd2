"""The user's own events and periods, in simulated cities with a known demand."""

import pandas as pd
import pytest

import distfuse
from distfuse import DemandForecaster, DistfuseWarning, InputError
from distfuse.calendars.events import Event
from distfuse.data.dataset import Dataset
from distfuse.ingest.events import read_events
from tests.support.seasons import make_seasonal_city

pytestmark = pytest.mark.filterwarnings("ignore:Without .?.?holidays")


def planted(city, name, spans, factor, stations=(None,)):
    """The events' table. The `spans` are in days."""
    for start, end in spans:
        during = city.rows["time"].between(city.hour(start), city.hour(end), "left")
        city.scale(during & (city.rows["station_id"].isin(stations) | (stations == (None,))), factor)
    rows = []
    for start, end in spans:
        first_minute = f"{city.hour(start)}"[:16]
        last_minute = f"{city.hour(end - 1 / 24)}"[:14] + "59"
        rows += [(name, first_minute, last_minute, station) for station in stations]
    return pd.DataFrame(rows, columns=["event", "start", "end", "station_id"])


def fitted(city, day, **options):
    past = city.until(day)
    return DemandForecaster(**options).fit(past.counts, past.stations)


def bias_between(city, forecaster, start, end, stations=None):
    rows = forecaster.predict().query("@city.hour(@start) <= time < @city.hour(@end)")
    return city.bias(rows if stations is None else rows[rows["station_id"].isin(stations)])


def test_school_holidays_are_learnt_and_end_when_they_should():
    city = make_seasonal_city(days=133, rate=10, shocks=0.04)
    events = planted(city, "school holidays", [(21, 35), (63, 70), (91, 105), (122, 129)], 0.7)
    before = fitted(city, 119, events=events)
    during = fitted(city, 126, events=events)
    assert bias_between(city, before, 122, 126) == pytest.approx(1, abs=0.07)
    assert bias_between(city, before, 119, 122) == pytest.approx(1, abs=0.07)
    assert bias_between(city, during, 129, 133) == pytest.approx(1, abs=0.07)
    parts = before.predict_components()
    assert parts["occasion"].tolist() == [""] * 3 + ["school holidays"] * 4
    assert parts["events"].tolist() == pytest.approx([1] * 3 + [0.7] * 4, abs=0.05)


@pytest.mark.parametrize("stations", [(None,), ("s0", "s4")])
def test_a_race_is_learnt_for_its_own_hours_and_stations(stations, tmp_path):
    city = make_seasonal_city(days=70, rate=10)
    events = planted(city, "race", [(day + 0.375, day + 0.625) for day in (13, 41, 69)], 2.5, stations)
    fitted(city, 63, events=events).save(tmp_path)
    forecaster = distfuse.load(tmp_path)
    affected = None if stations == (None,) else stations
    assert bias_between(city, forecaster, 69.375, 69.625, affected) == pytest.approx(1, abs=0.15)
    assert bias_between(city, forecaster, 69.625, 70, affected) == pytest.approx(1, abs=0.15)
    assert bias_between(city, forecaster, 69, 70, ["s1", "s8"]) == pytest.approx(1, abs=0.15)


def test_an_update_takes_a_closure_and_keeps_it(tmp_path):
    city = make_seasonal_city(days=42)
    events = planted(city, "roadworks", [(30, 37)], 0, ("s3",)).assign(factor=0)
    forecaster = fitted(city, 28).set_params(events=events)
    new = city.until(29, 28)
    assert forecaster.update(new.counts, new.stations).save(tmp_path) is None
    new = city.until(35, 29)
    forecaster = distfuse.load(tmp_path).update(new.counts, new.stations)
    rows = forecaster.predict().query("station_id == 's3'")
    assert not rows[:48][["expected", "upper"]].any(axis=None) and forecaster.outages_.empty
    assert set(rows["status"][48:]) == {"open"} and city.bias(rows[48:]) == pytest.approx(1, abs=0.15)


def test_an_event_without_a_past_is_warned_of_and_widens_the_interval():
    city = make_seasonal_city(days=28, rate=20)
    with pytest.warns(DistfuseWarning, match="no earlier counts to learn from .*: festival"):
        days = fitted(city, 28, events=[{"event": "festival", "start": "2022-04-06"}]).predict_city()
    widths = days["upper"] - days["lower"]
    assert widths[2] > 1.5 * widths[3] and days["expected"][2] == pytest.approx(days["expected"][1], rel=0.05)


@pytest.fixture
def dataset(tmp_path):
    distfuse.simulate(tmp_path / "city", stations=2, days=2, status=False)
    return Dataset.open(tmp_path / "city")


@pytest.mark.parametrize(
    "text",
    [
        "event,start,end,factor\nFête,2025-04-27,,\n"
        "Shut,2025-05-01,2025-05-03,0.5\nRace,2025-06-01 09:30,2025-06-01 14:00,",
        "NAME;From;To;Factor\r\nFête;27.04.2025;;\r\nShut;01.05.2025;03.05.2025;0,5\r\n;;;\r\n"
        "Race;01.06.2025 09:30;01.06.2025 14:00;",
    ],
)
def test_a_file_of_events_as_people_save_it(text, dataset, tmp_path):
    (tmp_path / "events.csv").write_text(text, encoding="utf-8-sig")
    assert read_events(tmp_path / "events.csv", dataset) == (
        Event("Fête", "2025-04-27T00:00", "2025-04-28T00:00"),
        Event("Shut", "2025-05-01T00:00", "2025-05-04T00:00", None, 0.5),
        Event("Race", "2025-06-01T09:00", "2025-06-01T14:00"),
    )


def ends_read(frame, form, dataset, folder):
    """Return the events' ends, after the frame has been given in that form."""
    given = folder / f"events.{form}"
    if form == "xlsx":
        frame.to_excel(given, index=False)
    elif form == "parquet":
        frame.to_parquet(given)
    elif form == "csv":
        frame.to_csv(given, index=False)
    else:
        given = frame
    return [event.end for event in read_events(given, dataset)]


def timestamps(*texts):
    return pd.to_datetime(list(texts), format="ISO8601")


@pytest.mark.parametrize("form", ["frame", "csv", "xlsx", "parquet"])
@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        ("2025-04-27 00:00", "2025-04-28 00:00", "2025-04-28T00:00"),
        ("2025-04-27 00:00:00", "2025-04-28 00:00:00", "2025-04-28T00:00"),
        ("2025-04-27", "2025-04-27 24:00", "2025-04-28T00:00"),
        ("27.04.2025 00h00", "28.04.2025 00h00", "2025-04-28T00:00"),
        ("2025-04-27", "2025-04-28", "2025-04-29T00:00"),
        ("2025-04-27 09:00", "2025-04-28", "2025-04-29T00:00"),
    ],
)
def test_a_written_midnight_is_a_moment_and_a_plain_day_is_whole(start, end, expected, form, dataset, tmp_path):
    frame = pd.DataFrame({"event": ["a"], "start": [start], "end": [end]})
    assert ends_read(frame, form, dataset, tmp_path) == [expected]


@pytest.mark.parametrize("form", ["frame", "xlsx", "parquet"])
def test_timestamps_that_are_all_midnights_are_whole_days(form, dataset, tmp_path):
    start = timestamps("2025-04-27", "2025-05-01", "2025-06-01")
    end = timestamps("2025-04-28", "2025-05-01", None)
    frame = pd.DataFrame({"event": ["a", "b", "c"], "start": start, "end": end})
    assert ends_read(frame, form, dataset, tmp_path) == ["2025-04-29T00:00", "2025-05-02T00:00", "2025-06-02T00:00"]


@pytest.mark.parametrize("form", ["frame", "xlsx", "parquet"])
def test_a_workbook_and_a_frame_keep_their_last_day(form, dataset, tmp_path):
    start = timestamps("2025-05-01", "2025-06-01 09:00")
    end = timestamps("2025-05-03", "2025-06-01 14:00")
    frame = pd.DataFrame({"event": ["a", "b"], "start": start, "end": end})
    assert ends_read(frame, form, dataset, tmp_path) == ["2025-05-04T00:00", "2025-06-01T14:00"]


@pytest.mark.parametrize("form", ["frame", "xlsx"])
def test_a_cell_of_text_leaves_the_timestamps_beside_it_whole_days(form, dataset, tmp_path):
    end = [pd.Timestamp("2025-04-28"), "2025-04-28", "2025-04-28 00:00"]
    frame = pd.DataFrame({"event": ["a", "b", "c"], "start": pd.Timestamp("2025-04-27"), "end": end})
    assert ends_read(frame, form, dataset, tmp_path) == ["2025-04-29T00:00", "2025-04-29T00:00", "2025-04-28T00:00"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"event": "a"}, "no column for each event's start"),
        ({"event": "", "start": "2025-01-01"}, "has no name"),
        ({"event": "a", "start": "soon"}, "a date that cannot be read"),
        ({"event": "a", "start": "01/02/2025"}, "leave doubt"),
        ({"event": "a", "start": "2025-01-03", "end": "2025-01-01"}, "ends before it starts"),
        ({"event": "a", "start": "2025-01-01", "factor": -1}, "no usable factor"),
        ({"event": "a", "start": "2025-01-01", "station_id": "nowhere"}, "a station that the dataset lacks"),
    ],
)
def test_a_wrong_event_is_refused(row, message, dataset):
    with pytest.raises(InputError, match=message):
        read_events([row], dataset)


@pytest.mark.parametrize(("station", "factor"), [(None, 0.2), (None, 0), (None, 3), ("s0", 0.2)])
@pytest.mark.parametrize("by_update", [False, True])
def test_a_factor_that_the_morning_contradicts_is_applied_only_to_the_hours_to_come(
    station, factor, by_update, tmp_path
):
    city = make_seasonal_city(days=32, rate=20)
    morning = 28 + 10 / 24
    events = pd.DataFrame({"event": ["storm"], "start": "2022-04-04", "station_id": station, "factor": factor})
    with pytest.warns(DistfuseWarning, match="counts contradict the factor"):
        forecaster = fitted(city, 28 if by_update else morning, events=events)
        if by_update:
            forecaster.update(city.until(morning, since=28).counts)
    forecaster.save(tmp_path)
    forecaster = distfuse.load(tmp_path)
    affected = station and [station]
    assert bias_between(city, forecaster, morning, 29, affected) == pytest.approx(factor, rel=0.12)
    assert bias_between(city, forecaster, 29, 30, affected) == pytest.approx(1, abs=0.1)
    recent = pd.read_parquet(tmp_path / "recent.parquet")
    assert recent["count"].sum() == city.until(morning).counts["count"].sum()


def test_a_factor_that_the_counts_bear_out_gives_no_warning(recwarn):
    city = make_seasonal_city(days=32, rate=20)
    events = planted(city, "storm", [(28, 29)], 0.2).assign(factor=0.2)
    forecaster = fitted(city, 28.5, events=events, holidays="US")
    assert not [warning for warning in recwarn if "contradict" in str(warning.message)]
    assert bias_between(city, forecaster, 28.5, 30) == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("ignore:The model's settings were chosen")
def test_a_contradicted_event_that_outlasts_the_window_is_still_warned_of():
    city = make_seasonal_city(stations=3, days=102, rate=20)
    events = pd.DataFrame({"event": ["works"], "start": "2022-03-28", "end": "2022-12-01", "factor": 0.5})
    with pytest.warns(DistfuseWarning, match="counts contradict the factor"):
        forecaster = fitted(city, 28, events=events).update(city.until(100, since=28).counts)
    with pytest.warns(DistfuseWarning, match="not judged again"):
        forecaster.update(city.until(101, since=100).counts)
