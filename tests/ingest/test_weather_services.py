"""Weather files as the services publish them. The temperature is always 10 plus half the hour of the day."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from distfuse import DistfuseWarning
from tests.support.trips import make_trips

HOURS_PER_DAY = pd.date_range("2022-03-27", periods=24 * 4, freq="h")
WARMTH = 10 + HOURS_PER_DAY.hour.to_numpy() / 2


@pytest.fixture
def read(prepared, written):
    def read(content, **options):
        prepared(make_trips(days=2, stations=2).to_csv(index=False), covariates=[content], **options)
        return written("covariates.parquet").set_index("time")

    return read


def table(**columns):
    return pd.DataFrame({"time": HOURS_PER_DAY, **columns})


def is_right(column):
    return len(column) == 48 and np.allclose(column, 10 + column.index.hour / 2)


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(f"{name}.txt", text)
    return content.getvalue()


PARTS = pd.DataFrame(
    {
        "YEAR": HOURS_PER_DAY.year,
        "MO": HOURS_PER_DAY.month,
        "DY": HOURS_PER_DAY.day,
        "HR": HOURS_PER_DAY.hour,
        "t": WARMTH,
    }
)
APART = pd.DataFrame({"stn": 5, "obs": HOURS_PER_DAY.strftime("%Y%m%d"), "uur": HOURS_PER_DAY.hour + 1, "t": WARMTH})
LEGEND = "Readings\n\nDate, time and values follow\nsky = cloud (0=clear, 1=few, 2=some, 3=many)\n\n"
BY_COLUMNS = {"time": HOURS_PER_DAY.shift(4).strftime("%Y-%m-%dT%H:%M").tolist(), "t": WARMTH.tolist()}
IN_JSON = {"utc_offset_seconds": 0, "timezone": "GMT", "hourly_units": {"t": "°C"}, "hourly": BY_COLUMNS}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (PARTS.to_csv(index=False) + "Total,288,2736,1104,1512\n", {}),
        (PARTS.rename(columns=str.lower).to_csv(index=False, sep=";", decimal=",").encode("utf-16"), {}),
        (APART.to_csv(index=False), {"hour_ending": "all"}),
        (APART.to_csv(index=False), {"hour_ending": "all", "covariate_time_column": "obs"}),
        (APART.to_csv(index=False), {"hour_ending": "all", "covariate_time_column": "uur"}),
        (LEGEND + table(t=WARMTH).rename(columns={"time": "obs_at"}).to_csv(index=False), {}),
        (LEGEND + table(t=WARMTH).rename(columns={"time": "obs_at"}).to_csv(index=False, sep=";"), {}),
        (zipped(about="id;height;from\n5;41;19950301\n", data=table(t=WARMTH).to_csv(index=False), z="Notes."), {}),
        (json.dumps(IN_JSON), {"timezone": "America/New_York"}),
    ],
    ids=lambda own: "",
)
def test_the_time_is_found_and_only_values_become_covariates(read, content, options):
    found = read(content, **options)
    assert list(found) == ["t"] and is_right(found["t"])


@pytest.mark.parametrize("code", [-999, -9999, 999.9, 9999, -99.9, 32767])
def test_a_code_for_no_value_is_a_gap(read, code):
    content = table(t=np.where(HOURS_PER_DAY == "2022-03-28 08:00", code, WARMTH)).to_csv(index=False)
    with pytest.warns(DistfuseWarning, match=f"has {code}, which"):
        assert is_right(read(content, fill="interpolate")["t"])


def test_nines_among_their_like_are_readings(read):
    values = {"pressure": (1010 + WARMTH / 4, 999.9), "humidity": (WARMTH * 4, 99), "frost": (WARMTH - 14, -9)}
    odd = HOURS_PER_DAY == "2022-03-28 08:00"
    found = read(
        table(**{name: np.where(odd, own, usual) for name, (usual, own) in values.items()}).to_csv(index=False)
    )
    assert found.loc["2022-03-28 08:00"].tolist() == [999.9, 99, -9]


def test_a_value_far_outside_its_range_is_warned_of(read):
    with pytest.warns(DistfuseWarning, match="has 215, far outside"):
        read(table(t=np.where(HOURS_PER_DAY == "2022-03-28 08:00", 215, WARMTH)).to_csv(index=False))


def test_a_flag_after_a_value_is_no_decimal(read):
    flagged = [f"{10 * value:+05.0f},1" for value in WARMTH]
    flagged[32] = "+9999,9"
    with pytest.warns(DistfuseWarning, match="flag of quality"):
        assert is_right(read(table(t=flagged).to_csv(index=False), fill="interpolate")["t"] / 10)
    pressures = table(p=1000.1 + WARMTH).to_csv(index=False, sep=";", decimal=",", float_format="%.1f")
    assert is_right(read(pressures)["p"] - 1000.1)


def test_a_days_summary_stays_out_of_its_last_hour(read):
    hourly = table(rain=0.1).assign(time=HOURS_PER_DAY + pd.Timedelta(minutes=51))
    days = pd.DataFrame({"time": HOURS_PER_DAY[::24] + pd.Timedelta(minutes=1439), "rain": 2.4, "snow": [1, 2, 3, 4]})
    with pytest.warns(DistfuseWarning, match="23:59"):
        found = read(pd.concat([hourly, days]).to_csv(index=False), combine="sum")
    assert set(found["rain"]) == {0.1} and found["snow"].tolist() == [2] * 24 + [3] * 24
    assert read(days.to_csv(index=False))["snow"].tolist() == [2] * 24 + [3] * 24
    assert is_right(
        read(table(t=WARMTH).assign(time=HOURS_PER_DAY + pd.Timedelta(minutes=59)).to_csv(index=False))["t"]
    )
