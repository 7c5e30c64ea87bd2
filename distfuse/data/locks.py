"""A lock that lets one process at a time write to a folder, and that is released however the process ends."""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from distfuse.data.storage import Location
from distfuse.errors import InputError, RunError
from distfuse.progress import log

NAME = ".driver.tmp"
BEAT_SECONDS = 5.0
SILENT_BEATS = 6  # after which a driver is taken for dead
SETTLING_SECONDS = 0.5


def claimed(folder: Location) -> contextlib.AbstractContextManager[Callable[[], None]]:
    """Yields a check, which raises if the claim has been lost."""
    return _leased(folder) if folder.is_remote else _locked(folder)


def _in_use(folder: Location) -> InputError:
    return InputError(f"Another driver is working in {folder}. Wait for it to end, or choose another --out.")


@contextlib.contextmanager
def _locked(folder: Location) -> Iterator[Callable[[], None]]:
    path, is_new = Path(folder.uri), not os.path.exists(folder.uri)
    lock = FileLock(path / NAME, timeout=0)
    try:
        path.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(NotImplementedError):  # a file system without locks
            lock.acquire()
    except Timeout:
        raise _in_use(folder) from None
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Check the path and its permissions.") from None
    try:
        yield lambda: None
    finally:
        with contextlib.suppress(OSError):
            (path / NAME).unlink()
            if is_new:
                path.rmdir()  # only if nothing was written
        lock.release()


def _machine() -> str:
    """The same only for processes that can see each other."""
    namespace = os.readlink("/proc/self/ns/pid") if os.path.exists("/proc/self/ns/pid") else ""
    return f"{socket.gethostname()} {psutil.boot_time() // 60} {namespace}"


def _holder(file: Location) -> dict[str, Any]:
    with contextlib.suppress(FileNotFoundError, json.JSONDecodeError):
        return dict(json.loads(file.read()))
    return {}


def _is_alive(file: Location, holder: dict[str, Any]) -> bool:
    """By its beats, so that no two clocks need agree."""
    if holder.get("machine") == _machine():
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(holder["pid"])
            return abs(process.create_time() - holder["started"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
        return False
    log.info(
        f"Another driver has claimed this run. Waiting up to {SILENT_BEATS * BEAT_SECONDS:g} seconds for a sign of it."
    )
    for _ in range(2 * SILENT_BEATS):
        time.sleep(BEAT_SECONDS / 2)
        if (now := _holder(file)) != holder:
            return bool(now)
    return False


@contextlib.contextmanager
def _leased(folder: Location) -> Iterator[Callable[[], None]]:
    file, done, lost = folder / NAME, threading.Event(), threading.Event()
    own = {"id": uuid.uuid4().hex, "machine": _machine(), "pid": os.getpid(), "started": psutil.Process().create_time()}

    def is_ours() -> bool:
        return _holder(file).get("id", own["id"]) == own["id"]

    def write() -> None:
        file.write(json.dumps(own | {"beat": time.time()}).encode())

    def beat() -> None:
        while not done.wait(BEAT_SECONDS) and not lost.is_set():
            with contextlib.suppress(InputError):  # the work itself will meet the same fault, and report it
                write() if is_ours() else lost.set()

    def check() -> None:
        if lost.is_set():
            raise RunError(f"Another driver has taken over {folder}, and goes on from what is finished.")

    if (holder := _holder(file)) and _is_alive(file, holder):
        raise _in_use(folder)
    write()
    time.sleep(SETTLING_SECONDS)  # of two that start together, the later write wins
    if not is_ours():
        raise _in_use(folder)
    (beating := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield check
    finally:
        done.set()
        beating.join()
        with contextlib.suppress(InputError):
            if is_ours():
                file.remove()
