"""Files that begin thinly: trips that are filed by their return, and counters that were installed later."""

import pandas as pd
import pytest

from distfuse import DistfuseWarning

HEADER = "start_time,station_id\n"


def full_day(day):
    return "".join(f"2024-06-{day:02} {hour:02}:{minute}:07,1\n" for hour in range(24) for minute in (10, 25, 40, 58))


def long_rentals(*days):
    return "".join(f"2024-06-{day:02} 11:30:09,1\n" for day in days)


def observed_days(written):
    return sorted(set(written("counts")["time"].dt.day))


@pytest.mark.parametrize("early", [(5, 6, 7, 8, 9), (6, 8), (9,)])
def test_days_before_files_of_returns_are_unobserved(prepared, written, early):
    with pytest.warns(DistfuseWarning, match=f"2024-06-0{early[0]}.*day of return"):
        account, _ = prepared(HEADER + long_rentals(*early) + full_day(10) + full_day(11))
    assert account["dropped"] == {"incomplete_day": len(early)}
    assert len(written("counts")) == 48


def test_appends_agree_and_the_earlier_file_completes_its_day(prepared, written):
    prepared(HEADER + long_rentals(8) + full_day(10))
    prepared(HEADER + long_rentals(9) + full_day(11), append=True)
    assert observed_days(written) == [10, 11]
    prepared(HEADER + full_day(9), append=True)
    assert observed_days(written) == [9, 10, 11]
    assert written("counts")["count"].sum() == 3 * 96 + 1


def test_the_same_holds_after_a_gap_but_not_for_a_storm(prepared, written):
    prepared(HEADER + full_day(1) + long_rentals(2) + full_day(3) + long_rentals(8, 9) + full_day(10) + full_day(11))
    assert observed_days(written) == [1, 2, 3, 10, 11]


def test_files_that_begin_late_in_an_evening_keep_it(prepared):
    evening = "".join(full_day(9).splitlines(keepends=True)[-4:])
    assert prepared(HEADER + evening + full_day(10) + full_day(11))[0]["dropped"] == {}


def counters(start, hours, blank_hours, blank=""):
    rows = [
        f"{time},{blank if number < blank_hours else 1 + number % 2},{3 + number % 5},{9 + number % 7},\n"
        for number, time in enumerate(pd.date_range(start, periods=hours, freq="h"))
    ]
    return "time,Alder,Birch,Cedar,Notes\n" + "".join(rows)


def observed_hours(written):
    return written("counts").groupby("station_id").size().to_dict()


@pytest.mark.parametrize("blank", ["", "n/a", "-1"])
def test_a_counter_may_be_blank_in_the_first_rows(prepared, written, blank):
    prepared(counters("2023-01-01", 5200, 5100, blank), missing_values=["counts=-1"])
    assert observed_hours(written) == {"Alder": 100, "Birch": 5200, "Cedar": 5200}


@pytest.mark.parametrize("blank_hours", [(48, 0), (0, 48)])
def test_a_counter_may_be_blank_in_a_whole_file(prepared, written, blank_hours):
    first = counters("2023-01-30", 48, blank_hours[0])
    second = counters("2023-02-01", 48, blank_hours[1])
    prepared({"a.csv": first, "b.csv": second})
    assert observed_hours(written) == {"Alder": 48, "Birch": 96, "Cedar": 96}
    at_once = written("counts")
    prepared(first)
    prepared(second, append=True)
    pd.testing.assert_frame_equal(written("counts"), at_once)


def test_an_append_finds_a_counter_that_begins_far_down(prepared, written):
    prepared(counters("2022-12-30", 48, 0).replace("Alder", "Damson"))
    prepared(counters("2023-01-01", 5200, 5100), append=True)
    assert written("counts").query("station_id == 'Alder'")["count"].sum() == 150
