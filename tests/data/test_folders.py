import itertools
import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from distfuse import InputError
from distfuse.data import formats, locks
from distfuse.data.folders import FolderKind, Snapshot, changing, read_consistently
from distfuse.data.storage import Location
from tests.support.kills import killed_at, take_leases_for_dead

KIND = FolderKind("scores", lambda _: ["a"], reserved=("parts/*",))
OLD, NEW = {"a": b"old", "deep/b": b"old", "gone": b"old"}, {"a": b"newer", "deep/b": b"newer", "deep/c": b"newer"}


@pytest.fixture(params=["disk", "store"])
def folder(request, tmp_path):
    return Location.of(request.getfixturevalue("store").bucket if request.param == "store" else tmp_path) / "out"


def put(folder, files):
    with changing(folder, KIND) as change:
        formats.put_files(change, "scores", {}, files)


def contents(folder):
    snapshot = Snapshot.of(folder)
    listed = json.loads((snapshot / "scores.json").read())["files"]
    assert set(snapshot.files()) - {"scores.json", "mine", locks.NAME} == set(listed)
    return {name: (snapshot / name).read() for name in listed}


def test_a_kill_at_any_write_leaves_one_whole_version_and_the_next_run_clears_up(folder, monkeypatch):
    take_leases_for_dead(monkeypatch)
    put(folder, OLD)
    (folder / "mine").write(b"mine")
    seen = []
    for number in itertools.count():
        with killed_at(number) as died:
            put(folder, NEW)
        seen.append(contents(folder))
        put(folder, OLD)
        assert set(folder.files()) == {*OLD, "scores.json", "mine"} and contents(folder) == OLD
        if not died:
            break
    switch = seen.index(NEW)
    assert switch > len(NEW) and len(seen) - switch > len(NEW)
    assert seen == [OLD] * switch + [NEW] * (len(seen) - switch)


def test_a_first_write_that_was_killed_does_not_block_the_folder(folder, monkeypatch):
    take_leases_for_dead(monkeypatch)
    for number in range(1, 12, 3):
        with killed_at(number):
            put(folder / str(number), OLD)
        put(folder / str(number), NEW)
        assert set((folder / str(number)).files()) == {*NEW, "scores.json"}


def test_writers_take_turns_and_readers_see_whole_versions(folder, monkeypatch):
    monkeypatch.setattr(locks, "POLL_SECONDS", 0.02)
    put(folder, {"a": b"0", "b": b"0"})

    def add_one(_):
        with changing(folder, KIND) as change:
            number = str(int((folder / "a").read()) + 1).encode()
            formats.put_files(change, "scores", {"number": int(number)}, {"a": number, "b": number})

    def read():
        snapshot = Snapshot.of(folder)
        return {(snapshot / name).read() for name in "ab"}

    with ThreadPoolExecutor(4) as pool:
        writers = [pool.submit(add_one, at) for at in range(4)]
        while not all(writer.done() for writer in writers):
            assert len(read_consistently(folder, ["scores.json"], read)) == 1
    assert [writer.result() for writer in writers] and read() == {b"4"}


def test_only_one_of_two_claims_on_a_store_wins_even_if_neither_sees_the_other(store, monkeypatch):
    monkeypatch.setattr(locks, "SETTLING_SECONDS", 0)
    folder, looked, first_is_in = Location.of(store.bucket) / "run", threading.Barrier(2), threading.Event()
    order, tried, put_if = itertools.count(), threading.Barrier(2), locks.s3.put_if

    def in_turn(*arguments):
        looked.wait(10)
        if next(order):
            first_is_in.wait(10)
        return put_if(*arguments)

    def claim(_):
        try:
            with locks.claimed(folder):
                first_is_in.set()
                return tried.wait(10) >= 0
        except InputError:
            return tried.wait(10) < 0

    monkeypatch.setattr(locks.s3, "put_if", in_turn)
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(claim, range(2))) == [False, True]


@pytest.mark.parametrize(("name", "message"), [("deep/c", "is in the way"), ("parts/1", "would be read as a part")])
def test_a_users_file_is_never_replaced(folder, name, message):
    put(folder, OLD)
    (folder / name).write(b"mine")
    with pytest.raises(InputError, match=message):
        put(folder, NEW)
    assert {own: (folder / own).read() for own in folder.files() if own != "scores.json"} == OLD | {name: b"mine"}


def test_the_folder_itself_stays_as_a_mount_point_must(tmp_path, monkeypatch):
    (tmp_path / "lost+found").mkdir()
    monkeypatch.chdir(tmp_path)
    before = os.stat(tmp_path), set(tmp_path.parent.iterdir())
    for files in (OLD, NEW):
        put(Location.of("."), files)
    assert os.path.samestat(os.stat("."), before[0]) and os.path.samestat(os.stat(tmp_path), before[0])
    assert set(tmp_path.parent.iterdir()) == before[1]
    assert sorted(os.listdir()) == ["a", "deep", "lost+found", "scores.json"]


def test_a_record_cannot_reach_outside_its_folder(tmp_path):
    put(folder := Location.of(tmp_path / "out"), OLD)
    (tmp_path / "precious").write_text("mine")
    (folder / ".distfuse/commit.json").write(b'{"id": "x", "put": ["a"], "remove": ["../precious"]}')
    with pytest.raises(InputError, match="damaged"):
        put(folder, NEW)
    assert (tmp_path / "precious").exists()
