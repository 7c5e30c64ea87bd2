"""A lock that lets one process at a time write to a folder, and that is released however the process ends.

On a disk it is the operating system's file lock. In S3 it is a lease: a small object that is taken and renewed by
conditional puts, and that others may take over once its holder has died or fallen silent.
"""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from distfuse.data import s3
from distfuse.data.storage import Location
from distfuse.errors import InputError, RunError
from distfuse.progress import log

NAME = ".driver.tmp"
BEAT_SECONDS = 5.0
SILENT_BEATS = 6  # after which a driver is taken for dead
SETTLING_SECONDS = 0.3
POLL_SECONDS = 0.25

Check = Callable[[], None]  # raises if the claim has been lost
_held: ContextVar[tuple[tuple[Location, Check], ...]] = ContextVar("held", default=())


class _InUse(Exception):
    pass


@contextlib.contextmanager
def claimed(folder: Location, wait_seconds: float = 0) -> Iterator[Check]:
    """Code that holds a folder may claim it again."""
    if check := dict(_held.get()).get(folder):
        yield check
        return
    deadline, waiting = time.monotonic() + wait_seconds, False
    with contextlib.ExitStack() as stack:
        while check is None:
            try:
                check = stack.enter_context(_leased(folder) if folder.is_remote else _locked(folder))
            except _InUse:
                if time.monotonic() >= deadline:
                    raise InputError(
                        f"Another driver is working in {folder}. Wait for it to end, or choose another --out."
                    ) from None
                if not waiting:
                    log.info(f"Another command is writing to {folder}. Waiting up to {wait_seconds:g} seconds for it.")
                waiting = True
                time.sleep(POLL_SECONDS)
        stack.callback(_held.reset, _held.set((*_held.get(), (folder, check))))
        yield check


@contextlib.contextmanager
def _locked(folder: Location) -> Iterator[Check]:
    path, is_new = Path(folder.uri), not os.path.exists(folder.uri)
    lock = FileLock(path / NAME, timeout=0)
    try:
        path.mkdir(parents=True, exist_ok=True)
        with (path / NAME).open("ab") as before, contextlib.suppress(NotImplementedError):  # a disk without locks
            lock.acquire()
            # A holder removes the file as it leaves, and a lock on a removed file would keep nobody out.
            if not os.path.samestat(os.fstat(before.fileno()), (path / NAME).stat()):
                raise FileNotFoundError
    except (Timeout, FileNotFoundError):
        lock.release()
        raise _InUse from None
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
    log.info(f"Another driver has claimed it. Waiting up to {SILENT_BEATS * BEAT_SECONDS:g} seconds for a sign of it.")
    for _ in range(2 * SILENT_BEATS):
        time.sleep(BEAT_SECONDS / 2)
        if (now := _holder(file)) != holder:
            return bool(now)
    return False


@contextlib.contextmanager
def _leased(folder: Location) -> Iterator[Check]:
    file, done, renewing = folder / NAME, threading.Event(), threading.Lock()
    own = {"id": uuid.uuid4().hex, "machine": _machine(), "pid": os.getpid(), "started": psutil.Process().create_time()}

    def is_ours() -> bool:
        return _holder(file).get("id") == own["id"]

    def put(etag: str | None) -> bool:
        return s3.put_if(file.uri, json.dumps(own | {"beat": time.time()}).encode(), etag)

    def renew() -> None:
        # The tag is read first, so the put fails if the lease changes hands after we have looked at it.
        with renewing:
            if not ((etag := s3.etag_of(file.uri)) and is_ours() and put(etag)):
                raise RunError(f"Another driver has taken over {folder}, and goes on from what is finished.")

    def beat() -> None:
        with contextlib.suppress(RunError):
            while not done.wait(BEAT_SECONDS):
                with contextlib.suppress(InputError):  # the work itself will meet the same fault, and report it
                    renew()

    etag = s3.etag_of(file.uri)
    if etag and (holder := _holder(file)) and _is_alive(file, holder):
        raise _InUse
    if not put(etag if s3.etag_of(file.uri) else None):
        raise _InUse
    time.sleep(SETTLING_SECONDS)  # in a store that ignores the condition, the later of two writes wins
    if not is_ours():
        raise _InUse
    (beating := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield renew
    finally:
        done.set()
        beating.join()
        with contextlib.suppress(InputError):
            if is_ours():
                file.remove()
