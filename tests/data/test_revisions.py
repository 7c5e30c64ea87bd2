"""Taking appends back, and refusing a dataset whose own files are lost or damaged."""

import errno
import os
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import distfuse
from distfuse import InputError
from distfuse.data import revisions
from distfuse.data.storage import Location
from tests.support.commands import invoke
from tests.support.docks import make_town
from tests.support.kills import killed_at
from tests.support.trips import between, counts_in

pytestmark = pytest.mark.slow
TOWN = make_town(days=4, stations=4, minutes=20, first="2022-03-29")
START = pd.Timestamp("2022-03-31 21:00")  # so the appends pass into another month
HOUR = pd.Timedelta(hours=1)


@pytest.fixture
def city(tmp_path):
    TOWN.prepare(tmp_path / "city", START, until=START)
    return tmp_path / "city"


def append(city, hour, **options):
    end = START + (hour + 1) * HOUR
    return TOWN.prepare(city, end, end - HOUR, append=True, until=end, **options)


def contents(folder):
    folder = Location.of(folder)
    names = [name for name in folder.files() if not name.startswith(("undo/", ".", "dataset.json"))]
    return {name: (folder / name).read() for name in names}


@pytest.mark.parametrize("trips", [True, False])
def test_each_undo_restores_every_byte_and_the_append_can_be_made_again(tmp_path, trips):
    TOWN.prepare(city := tmp_path / "city", START, until=START, trips=trips)
    states = [contents(city)]
    for hour in range(5):
        append(city, hour, trips=trips)
        states.append(contents(city))
    for state in reversed(states[:-1]):
        distfuse.prepare(None, city, undo=True)
        assert contents(city) == state
    with pytest.raises(InputError, match="no append to take back"):
        distfuse.prepare(None, city, undo=True)
    append(city, 0, trips=trips)
    assert contents(city) == states[1]


def test_a_day_of_appends_is_kept_and_older_ones_are_not(city, monkeypatch):
    assert revisions.KEPT_APPENDS >= 25  # the hours of the longest day
    monkeypatch.setattr(revisions, "KEPT_APPENDS", 3)
    for hour in range(6):
        append(city, hour)
    assert len(list((city / "undo").iterdir())) == 3
    ends = [distfuse.prepare(None, city, undo=True)["until"] for _ in range(3)]
    assert list(pd.to_datetime(ends)) == [START + hours * HOUR for hours in (5, 4, 3)]
    assert invoke("prepare", "--undo", "--out", city).exit_code == 2


def test_an_undo_works_in_s3(store, tmp_path):
    city = f"{store.bucket}/city"
    for name, (first, end) in {"past": ("2000", START), "new": (START, START + HOUR)}.items():
        between(TOWN.trips, first, end).to_parquet(tmp_path / f"{name}.parquet")
    distfuse.prepare(tmp_path / "past.parquet", city, until=START)
    before = contents(city)
    distfuse.prepare(tmp_path / "new.parquet", city, append=True, until=START + HOUR)
    assert contents(city) != before
    distfuse.prepare(None, city, undo=True)
    assert contents(city) == before


def test_a_killed_undo_is_whole_or_nothing(city, tmp_path):
    totals = {counts_in(city).sum()}
    append(city, 0)
    totals.add(counts_in(city).sum())
    seen = set()
    for number in range(0, 100, 3):
        copy = shutil.copytree(city, tmp_path / f"copy-{number}")
        with killed_at(number) as died:
            distfuse.prepare(None, copy, undo=True)
        seen.add(distfuse.describe(copy)["trips"])
        if not died:
            break
    assert seen == totals


def test_an_append_to_a_released_dataset_can_be_undone(tmp_path):
    city = shutil.copytree(Path(__file__).parents[1] / "formats/docks-v2/dataset", tmp_path / "city")
    before = contents(city)
    last = pd.read_parquet(max((city / "status/reports").iterdir()))
    last.assign(time=last["time"] + pd.Timedelta(days=1)).to_parquet(tmp_path / "later.parquet")
    distfuse.prepare(None, city, status=tmp_path / "later.parquet", append=True)
    assert contents(city) != before
    distfuse.prepare(None, city, undo=True)
    assert contents(city) == before


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


@pytest.mark.parametrize("damage", [Path.unlink, flip_a_bit])
def test_any_lost_or_changed_file_stops_an_append_with_its_name(city, tmp_path, damage):
    for number, name in enumerate(contents(city)):
        copy = shutil.copytree(city, tmp_path / f"copy-{number}")
        damage(copy / name)
        with pytest.raises(InputError, match=f"{name} is (missing|damaged)"):
            append(copy, 0)


@pytest.mark.parametrize("command", [["describe"], ["prepare", "--append", "--out"], ["prepare", "--undo", "--out"]])
def test_a_corrupt_manifest_is_called_that(city, command):
    (city / "dataset.json").write_text('{"format": "distf')
    outcome = invoke(*command, city)
    assert outcome.exit_code == 2 and "dataset.json is damaged" in outcome.stderr


def no_space(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    ("target", "message"), [((os, "fsync"), "the disk is full"), ((tempfile, "TemporaryFile"), "TMPDIR")]
)
def test_a_full_disk_is_no_wrong_input(city, monkeypatch, target, message):
    monkeypatch.setattr(*target, no_space)
    outcome = invoke("prepare", "--status", city.with_name("city-files") / "status.parquet", "--append", "--out", city)
    assert outcome.exit_code == 1 and message in outcome.stderr
