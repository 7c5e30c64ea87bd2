"""Finding the files behind paths and globs, unpacking archives, and telling each file's kind by its content."""

import bz2
import contextlib
import glob
import gzip
import io
import lzma
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from typing import IO, Any, cast

from distfuse.data.spark import is_hidden
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError, name_some, warn

# Trip files shrink 5 to 20 times. An archive may always unpack to the allowance, and past it to the ratio.
UNPACKING_RATIO = 200
UNPACKING_ALLOWANCE = 256 * 2**20
DEEPEST_NESTING = 4
MOST_MEMBERS = 10_000
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".zip", ".gz", ".xlsx", ".xlsm", ".xls", ".parquet", ".json"}
_TABLE_SUFFIXES |= {".bz2", ".xz", ".jsonl", ".ndjson"}
_UNREAD_SUFFIXES = {".7z", ".rar", ".tar", ".tgz", ".zst", ".ods", ".xlsb", ".orc", ".avro", ".feather"}
_UNPACK = "Unpack it, and give the files."
_EXPORT = "Save it as CSV, .xlsx or parquet."
_UNREAD = {
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar": ("a 7z, rar, tar or zstd archive", _UNPACK),
    rb"\xd0\xcf\x11\xe0": ("an old or password-protected workbook", "Save it as plain .xlsx or CSV."),
    rb"%PDF-": ("a PDF", "Ask its publisher for CSV."),
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)": ("a web page", "Download the file that it links to."),
    rb"(\xef\xbb\xbf)?\s*<(\?xml|\w+[^<>,]*>\s*<)": ("XML", _EXPORT),
    rb"SQLite format 3": ("a database", _EXPORT),
    rb"\x00\x00\x27\x0a": ("a shapefile", "Save it as GeoJSON, or as CSV with WGS84 coordinates."),
    rb"ARROW1|Obj\x01|ORC[\x00-\x1f]": ("Arrow, Avro or ORC", _EXPORT),
    rb"PK.{28}mimetypeapplication/vnd.oasis": ("an OpenDocument file", _EXPORT),
}
_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
FETCHED_WHOLE_BYTES = 2**26
_BROKEN = (zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError, zlib.error, EOFError, NotImplementedError)


@dataclass(frozen=True)
class Member:
    name: str  # for messages: the file, then the path inside it
    kind: str  # text, workbook or parquet
    stream: IO[bytes]  # seekable


def find_files(given: Sequence[PathLike | Location], what: str = "trips") -> list[Location]:
    """Return the files behind paths, folders and globs, and refuse an entry that has none."""
    found: list[Location] = []
    for entry in given:
        place = Location.of(entry)
        matches = _files_at(place)
        if not matches:
            raise InputError(f"{place} matches no file of {what}. Check the path.")
        found += matches
    return found


def _files_at(place: Location) -> list[Location]:
    if place.is_file():
        return [place]
    inside = [] if glob.has_magic(place.name) else place.files()
    if inside:
        return [place / name for name in tables_among(inside, place)]
    return _matching(place)


def _matching(pattern: Location) -> list[Location]:
    """Return the files that match a glob.

    A * stays within one folder, and ** crosses any number. A folder that matches stands for its files.
    """
    if not glob.has_magic(pattern.uri):
        return []
    before_wildcard = re.split(r"[*?\[]", pattern.uri)[0]
    folder = Location(before_wildcard.rpartition("/")[0])
    if pattern.is_remote:
        parts = pattern.uri.removeprefix(f"{folder}/").split("/")
        names = [name for name in folder.files() if _fits(name.split("/"), parts)]
    else:
        paths = [Location(path) for path in sorted(glob.glob(pattern.uri, recursive=True))]
        files: list[Location] = []
        for path in paths:
            files += [path] if path.is_file() else [path / name for name in path.files()]
        names = list(dict.fromkeys(os.path.relpath(file.uri, folder.uri or "/") for file in files))
    return [folder / name for name in tables_among(names, folder)]


def _fits(path: list[str], pattern: list[str]) -> bool:
    if not pattern or not path:
        return not pattern
    if pattern[0] == "**":
        return _fits(path, pattern[1:]) or _fits(path[1:], pattern)
    return fnmatchcase(path[0], pattern[0]) and _fits(path[1:], pattern[1:])


def tables_among(names: Iterable[str], place: object) -> list[str]:
    """Return the names that may be of tables, and warn of those in a format that is not read."""

    def is_data(path: PurePosixPath) -> bool:
        return not is_hidden(str(path)) and not path.name.lower().startswith(("~$", "readme", "licen"))

    paths = {name: PurePosixPath(name.replace("\\", "/")) for name in names}
    paths = {name: path for name, path in paths.items() if is_data(path)}
    if unread := [name for name, path in paths.items() if _is_unread(path)]:
        warn(f"{place} has files of a kind that is not read: {name_some(unread)}. Unpack them, or save them as CSV.")
    return [name for name, path in paths.items() if path.suffix.lower() in _TABLE_SUFFIXES and name not in unread]


def _is_unread(path: PurePosixPath) -> bool:
    return path.suffix.lower() in _UNREAD_SUFFIXES or path.stem.lower().endswith(".tar")


def _opened(file: Location) -> IO[bytes]:
    """Fetch a remote file in one request if it fits, since several might each see another version of it."""
    stream = file.open()
    if file.is_remote and stream.seek(0, io.SEEK_END) <= FETCHED_WHOLE_BYTES:
        return io.BytesIO(file.read())
    return stream


@contextlib.contextmanager
def open_members(file: Location) -> Iterator[Iterator[Member]]:
    """Open each table in a file, telling its kind by its content. A member can be read until the next is asked for."""
    try:
        with _opened(file) as raw, io.BufferedReader(cast(Any, raw), 2**22) as stream:
            budget = _Budget(file, stream.seek(0, io.SEEK_END))
            stream.seek(0)
            with contextlib.closing(_unpack(str(file), stream, budget, 0)) as members:
                yield members
    except FileNotFoundError:
        raise InputError(f"{file} does not exist. Check the path.") from None
    except _BROKEN as error:
        raise InputError(f"{file} is truncated or damaged ({error}). Download it again.") from None


class _Budget:
    """The bytes and members that one file may still unpack to."""

    def __init__(self, file: Location, packed: int) -> None:
        self._file = file
        self._bytes = max(UNPACKING_ALLOWANCE, UNPACKING_RATIO * packed)
        self._members = MOST_MEMBERS

    def spend(self, size: int, members: int = 0, depth: int = 0) -> None:
        self._bytes -= size
        self._members -= members
        if self._bytes < 0 or self._members < 0 or depth > DEEPEST_NESTING:
            raise InputError(
                f"{self._file} unpacks past the limit of {UNPACKING_RATIO} times its size, {MOST_MEMBERS:,} files "
                f"or {DEEPEST_NESTING} archives deep. If it is genuine, unpack it yourself and give the files."
            )


class _Metered(io.BufferedIOBase):
    """A compressed stream, which unlike a zip does not say how large it will become."""

    def __init__(self, stream: IO[bytes], budget: _Budget) -> None:
        self._stream = stream
        self._budget = budget
        self._furthest = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._stream.seek(offset, whence)

    def read(self, size: int | None = -1) -> bytes:
        try:
            content = self._stream.read(-1 if size is None else size)
        except OSError as error:  # bzip2 has no exception of its own
            raise EOFError(str(error)) from None
        self._budget.spend(max(0, self._stream.tell() - self._furthest))
        self._furthest = max(self._furthest, self._stream.tell())
        return content


def _unpack(name: str, stream: Any, budget: _Budget, depth: int) -> Any:
    """Yield the members of a stream that lies `depth` archives deep."""
    budget.spend(0, members=1, depth=depth)
    head = stream.read(512)
    stream.seek(0)
    for pattern, (kind, remedy) in _UNREAD.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"{name} is {kind}, which is not read. {remedy}")
    magic = head[:4]
    decompress = next((opener for pattern, opener in _COMPRESSED.items() if re.match(pattern, head)), None)
    if decompress:
        yield from _unpack(name, _Metered(decompress(stream), budget), budget, depth + 1)
    elif magic in (b"PK\x03\x04", b"PK\x05\x06", b"PAR1"):
        with contextlib.ExitStack() as stack:
            if depth:  # these formats are read from the end, which is slow inside an archive
                copy = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(stream, copy)
                stream = copy
            if magic == b"PAR1":
                yield Member(name, "parquet", stream)
            else:
                yield from _unzip(name, stream, budget, depth)
    else:
        yield Member(name, "text", stream)


def _unzip(name: str, stream: IO[bytes], budget: _Budget, depth: int) -> Iterator[Member]:
    with zipfile.ZipFile(stream) as archive:
        budget.spend(sum(entry.file_size for entry in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            yield Member(name, "workbook", stream)
            return
        entries = [archive.getinfo(inner) for inner in tables_among(archive.namelist(), name) if inner[-1] != "/"]
        if not entries:
            raise InputError(f"{name} holds no CSV, workbook or parquet file. Check that it is the right archive.")
        for entry in sorted(entries, key=lambda entry: entry.filename):
            if entry.flag_bits & 1:
                raise InputError(f"{name} needs a password. Unpack it yourself and give the files.")
            with archive.open(entry) as inner:
                yield from _unpack(f"{name}/{entry.filename}", inner, budget, depth + 1)
