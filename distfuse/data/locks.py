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
from distfuse.errors import InputError, RunError, raise_if_disk_is_full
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
    """Hold the folder, and yield a function that raises if it has been lost. Its holder may claim it again."""
    if check := dict(_held.get()).get(folder):
        yield check
        return
    deadline = time.monotonic() + wait_seconds
    waiting = False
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
        token = _held.set((*_held.get(), (folder, check)))
        stack.callback(_held.reset, token)
        yield check


@contextlib.contextmanager
def _locked(folder: Location) -> Iterator[Check]:
    """Hold a local folder by a file lock."""
    path = Path(folder.uri)
    is_new = not os.path.exists(folder.uri)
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
        raise_if_disk_is_full(error, folder)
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
    """Return a name that is the same only for processes that can see each other."""
    namespace = os.readlink("/proc/self/ns/pid") if os.path.exists("/proc/self/ns/pid") else ""
    return f"{socket.gethostname()} {psutil.boot_time() // 60} {namespace}"


def _holder(file: Location) -> dict[str, Any]:
    with contextlib.suppress(FileNotFoundError, json.JSONDecodeError):
        return dict(json.loads(file.read()))
    return {}


def _is_alive(file: Location, holder: dict[str, Any]) -> bool:
    """Whether a lease's holder still runs. On another machine its beats tell, so that no two clocks need agree."""
    if holder.get("machine") == _machine():
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(holder["pid"])
            return abs(process.create_time() - holder["started"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
        return False
    log.info(f"Another driver has claimed it. Waiting up to {SILENT_BEATS * BEAT_SECONDS:g} seconds for a sign of it.")
    for _ in range(2 * SILENT_BEATS):
        time.sleep(BEAT_SECONDS / 2)
        latest = _holder(file)
        if latest != holder:
            return bool(latest)
    return False


class _Lease:
    """This process's claim to a folder in S3."""

    def __init__(self, folder: Location) -> None:
        self._folder = folder
        self._file = folder / NAME
        self._renewing = threading.Lock()
        self._identity = {
            "id": uuid.uuid4().hex,
            "machine": _machine(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
        }

    def take(self) -> None:
        """Raises `_InUse` if a living process has the lease, or gets it first."""
        etag = s3.etag_of(self._file.uri)
        holder = _holder(self._file) if etag else {}
        if holder and _is_alive(self._file, holder):
            raise _InUse
        if not s3.etag_of(self._file.uri):  # its holder may have left while we waited
            etag = None
        if not self._put(etag):
            raise _InUse
        time.sleep(SETTLING_SECONDS)  # in a store that ignores the condition, the later of two writes wins
        if not self._is_ours():
            raise _InUse

    def renew(self) -> None:
        with self._renewing:
            # The tag is read first, so the put fails if the lease changes hands after we have looked at it.
            etag = s3.etag_of(self._file.uri)
            if not (etag and self._is_ours() and self._put(etag)):
                raise RunError(f"Another driver has taken over {self._folder}, and goes on from what is finished.")

    def renew_until(self, done: threading.Event) -> None:
        with contextlib.suppress(RunError):
            while not done.wait(BEAT_SECONDS):
                with contextlib.suppress(InputError):  # the work itself will meet the same fault, and report it
                    self.renew()

    def release(self) -> None:
        with contextlib.suppress(InputError):
            if self._is_ours():
                self._file.remove()

    def _is_ours(self) -> bool:
        return _holder(self._file).get("id") == self._identity["id"]

    def _put(self, etag: str | None) -> bool:
        content = json.dumps(self._identity | {"beat": time.time()}).encode()
        return s3.put_if(self._file.uri, content, etag)


@contextlib.contextmanager
def _leased(folder: Location) -> Iterator[Check]:
    """Hold a folder in S3 by a lease, which a thread keeps renewing."""
    lease = _Lease(folder)
    lease.take()
    done = threading.Event()
    beating = threading.Thread(target=lease.renew_until, args=(done,), daemon=True)
    beating.start()
    try:
        yield lease.renew
    finally:
        done.set()
        beating.join()
        lease.release()
