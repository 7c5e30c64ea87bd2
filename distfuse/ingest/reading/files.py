"""From paths, folders, globs and archives to the streams of the tables inside them."""

import contextlib
import glob
import gzip
import io
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import PurePosixPath
from typing import IO, Any, cast

from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError

# Trip files shrink 5 to 20 times. An archive may always unpack to the allowance, and past it to the ratio.
UNPACKING_RATIO = 200
UNPACKING_ALLOWANCE = 256 * 2**20
DEEPEST_NESTING = 4
MOST_MEMBERS = 10_000
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".zip", ".gz", ".xlsx", ".xlsm", ".xls", ".parquet", ".json"}
_BROKEN = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError)


@dataclass(frozen=True)
class Member:
    name: str  # for messages: the file, then the path inside it
    kind: str  # text, workbook or parquet
    stream: IO[bytes]  # seekable


def find_files(given: Sequence[PathLike]) -> list[Location]:
    found: list[Location] = []
    for entry in given:
        place = Location.of(entry)
        if place.is_file():
            matches = [place]
        elif inside := place.files() if not glob.has_magic(place.name) else None:
            matches = [place / name for name in inside if _is_table(name)]
        else:
            matches = _matching(place)
        if not matches:
            raise InputError(f"{place} matches no file of trips. Check the path.")
        found += matches
    return found


def _matching(pattern: Location) -> list[Location]:
    if not pattern.is_remote:
        paths = [Location(path) for path in sorted(glob.glob(pattern.uri, recursive=True))]
        files = [[path] if path.is_file() else [path / name for name in path.files()] for path in paths]
        return [file for group in files for file in group if _is_table(file.name)]
    folder = Location(re.split(r"[*?\[]", pattern.uri)[0].rpartition("/")[0])
    files_below = folder.files() if glob.has_magic(pattern.uri) else {}
    wanted = pattern.uri.replace("**/", "*")
    return [folder / name for name in files_below if fnmatch(f"{folder}/{name}", wanted) and _is_table(name)]


def _is_table(name: str) -> bool:
    path = PurePosixPath(name.replace("\\", "/"))
    litter = any(part.startswith((".", "__MACOSX", "~$")) for part in path.parts)
    prose = path.stem.lower().startswith(("readme", "licen"))
    return path.suffix.lower() in _TABLE_SUFFIXES and not litter and not prose


@contextlib.contextmanager
def open_members(file: Location) -> Iterator[Iterator[Member]]:
    """Each table in a file, told by its content. A member can be read until the next is asked for."""
    try:
        with file.open() as raw, io.BufferedReader(cast(Any, raw), 2**22) as stream:
            budget = _Budget(file, stream.seek(0, io.SEEK_END))
            stream.seek(0)
            with contextlib.closing(_unpack(str(file), stream, budget, 0)) as members:
                yield members
    except FileNotFoundError:
        raise InputError(f"{file} does not exist. Check the path.") from None
    except _BROKEN as error:
        raise InputError(f"{file} is truncated or damaged ({error}). Download it again.") from None


class _Budget:
    def __init__(self, file: Location, packed: int) -> None:
        self._file, self._bytes, self._members = file, max(UNPACKING_ALLOWANCE, UNPACKING_RATIO * packed), MOST_MEMBERS

    def spend(self, size: int, members: int = 0, depth: int = 0) -> None:
        self._bytes, self._members = self._bytes - size, self._members - members
        if self._bytes < 0 or self._members < 0 or depth > DEEPEST_NESTING:
            raise InputError(
                f"{self._file} unpacks past the limit of {UNPACKING_RATIO} times its size, {MOST_MEMBERS:,} files "
                f"or {DEEPEST_NESTING} archives deep. If it is genuine, unpack it yourself and give the files."
            )


class _MeteredGzip(gzip.GzipFile):
    """gzip, unlike zip, does not say how large it will become."""

    def __init__(self, stream: IO[bytes], budget: _Budget) -> None:
        super().__init__(fileobj=stream, mode="rb")
        self._budget, self._furthest = budget, 0

    def read(self, size: int | None = -1) -> bytes:
        content = super().read(size)
        self._budget.spend(max(0, self.tell() - self._furthest))
        self._furthest = max(self._furthest, self.tell())
        return content


def _unpack(name: str, stream: Any, budget: _Budget, depth: int) -> Any:
    budget.spend(0, 1, depth)
    magic = stream.read(4)
    stream.seek(0)
    if magic.startswith(b"\x1f\x8b"):
        yield from _unpack(name, _MeteredGzip(stream, budget), budget, depth + 1)
    elif magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{name} is an old or password-protected workbook. Save it as plain .xlsx or CSV.")
    elif magic in (b"PK\x03\x04", b"PK\x05\x06", b"PAR1"):
        with contextlib.ExitStack() as stack:
            if depth:  # these formats are read from the end, which is slow inside an archive
                copy = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(stream, copy)
                stream = copy
            yield from [Member(name, "parquet", stream)] if magic == b"PAR1" else _unzip(name, stream, budget, depth)
    else:
        yield Member(name, "text", stream)


def _unzip(name: str, stream: IO[bytes], budget: _Budget, depth: int) -> Iterator[Member]:
    with zipfile.ZipFile(stream) as archive:
        budget.spend(sum(entry.file_size for entry in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            yield Member(name, "workbook", stream)
            return
        entries = [entry for entry in archive.infolist() if not entry.is_dir() and _is_table(entry.filename)]
        if not entries:
            raise InputError(f"{name} holds no CSV, workbook or parquet file. Check that it is the right archive.")
        for entry in sorted(entries, key=lambda entry: entry.filename):
            if entry.flag_bits & 1:
                raise InputError(f"{name} needs a password. Unpack it yourself and give the files.")
            with archive.open(entry) as inner:
                yield from _unpack(f"{name}/{entry.filename}", inner, budget, depth + 1)
