import subprocess
import sys
import time

import pytest

from distfuse import InputError, RunError
from distfuse.data import locks
from distfuse.data.storage import Location

HOLD = """
import sys, time
from distfuse.data import locks
locks.BEAT_SECONDS, locks._machine = 0.2, lambda: "another machine"
with locks.claimed(locks.Location.of(sys.argv[1])):
    print(flush=True)
    time.sleep(100)
"""


@pytest.mark.parametrize("where", ["disk", "store"])
def test_a_live_driver_keeps_its_folder_and_a_dead_one_does_not(store, tmp_path, monkeypatch, where):
    monkeypatch.setattr(locks, "BEAT_SECONDS", 0.5)
    folder = Location.of(f"{store.bucket if where == 'store' else tmp_path}/run")
    with subprocess.Popen([sys.executable, "-c", HOLD, folder.uri], stdout=subprocess.PIPE) as holder:
        try:
            holder.stdout.readline()
            with pytest.raises(InputError, match="Another driver is working"), locks.claimed(folder):
                pass
        finally:
            holder.kill()
    with locks.claimed(folder) as check:
        check()
    assert not folder.files()


def test_a_driver_that_was_taken_for_dead_stops(store, monkeypatch):
    monkeypatch.setattr(locks, "BEAT_SECONDS", 0.1)
    folder = Location.of(f"{store.bucket}/run")
    with pytest.raises(RunError, match="taken over"), locks.claimed(folder) as check:
        for _ in range(100):
            (folder / locks.NAME).write(b'{"id": "the next driver"}')
            time.sleep(0.2)
            check()
    assert folder.files()
