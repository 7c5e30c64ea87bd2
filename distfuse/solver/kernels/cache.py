"""The folder in which compiled kernels are kept: one for each version of their source and each processor."""

import contextlib
import functools
import getpass
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numba
from filelock import FileLock
from llvmlite import binding


def _roots() -> Iterator[Path]:
    """Yield the places where the cache might be, best first."""
    if chosen := os.environ.get("DISTFUSE_CACHE") or os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen).absolute()
    with contextlib.suppress(KeyError, OSError, RuntimeError):
        # The account's own home, since a Ray head is given a HOME that does not last.
        caches = os.environ.get("XDG_CACHE_HOME") or Path(f"~{getpass.getuser()}/.cache").expanduser()
        yield Path(caches, "distfuse")
    if hasattr(os, "getuid"):
        shared = Path(tempfile.gettempdir(), f"distfuse-{os.getuid()}")
        with contextlib.suppress(OSError):
            shared.mkdir(0o700, exist_ok=True)
            if shared.lstat().st_uid == os.getuid():  # numba's files are pickles, so nobody else may have written them
                yield shared


def _key(sources: dict[str, bytes]) -> str:
    processor = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    versions = (sorted(sources.items()), numba.__version__, sys.version_info[:2])
    digest = hashlib.sha256(repr(versions).encode())
    return f"kernels-{processor}-{digest.hexdigest()[:16]}"


@functools.cache
def _lock(path: Path, _process: int) -> FileLock:
    return FileLock(path)


@contextlib.contextmanager
def locked(folder: Path, name: str) -> Iterator[None]:
    """Hold the folder's lock of this name.

    It may be entered again, and each process has its own, since a lock does not survive a fork.
    """
    with _lock(folder / f"{name}.lock", os.getpid()):
        yield


@functools.cache
def kernel_folder() -> Path | None:
    """Return the folder for these sources and this processor, or None if nowhere can be written.

    numba takes no read-only cache, such as an image's, so that one is copied.
    """
    sources = {file.name: file.read_bytes() for file in Path(__file__).parent.glob("*.py")}
    read_only: Path | None = None
    for root in _roots():
        folder = root / _key(sources)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / "whole").exists() or not os.access(folder, os.W_OK):
                with locked(folder, "sources"):
                    if not (folder / "whole").exists():
                        _fill(folder, sources, read_only)
            return folder
        except (OSError, NotImplementedError):
            if read_only is None and os.path.exists(folder / "whole"):
                read_only = folder
    return None


def _fill(folder: Path, sources: dict[str, bytes], compiled: Path | None) -> None:
    """Write the sources into a new folder, with the kernels that another folder has `compiled`, and mark it whole."""
    for name, content in sources.items():
        (folder / name).write_bytes(content)
    if compiled:
        with contextlib.suppress(OSError):  # what is not copied is compiled
            (folder / "__pycache__").mkdir(exist_ok=True)
            for file in compiled.glob("__pycache__/*.nb[ic]"):
                shutil.copyfile(file, folder / "__pycache__" / file.name)
            for name in sources:  # numba knows a source by its time
                stamp = (compiled / name).stat()
                os.utime(folder / name, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    (folder / "whole").touch()
