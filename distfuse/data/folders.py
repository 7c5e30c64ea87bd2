"""Changing a stored folder in place, so that a kill at any point leaves the old version or the new one whole.

New files are staged in a hidden folder inside it. One small record, which lists them, commits the change. They are then
copied to their usual paths, and the record is removed. While a record exists, readers take the files that it lists from
the staging folder, and the next writer finishes the copying. The folder itself is never renamed, so it may be a mount
point. Its manifest lists the files that we wrote, and no other file is ever replaced or removed.
"""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, TypeVar

from distfuse.data import s3
from distfuse.data.locks import Check, claimed
from distfuse.data.storage import Location, checksum_of
from distfuse.errors import InputError, RunError
from distfuse.threads import map_in_threads

T = TypeVar("T")

STAGING = ".distfuse"
RECORD = f"{STAGING}/commit.json"
WAIT_SECONDS = 120  # for another writer
READ_ATTEMPTS = 5
REMOTE_THREADS = 8  # that copy or remove files in an object store
_LITTER = (".DS_Store", "Thumbs.db", ".*.tmp")


@dataclass(frozen=True)
class FolderKind:
    name: str  # its manifest is <name>.json
    unlisted: Callable[[Collection[str]], list[str]]  # which files are ours, if the manifest is too old to list them
    reserved: tuple[str, ...] = ()  # patterns that readers would take for ours

    @property
    def manifest(self) -> str:
        return f"{self.name}.json"


@dataclass(frozen=True)
class Snapshot:
    """A folder as of its last commit."""

    folder: Location
    staged: dict[str, Location]
    removed: frozenset[str] = frozenset()

    @classmethod
    def of(cls, folder: Location) -> "Snapshot":
        content = (folder / RECORD).read_if_there()
        if content is None:
            return cls(folder, {})
        try:
            record = json.loads(content)
            staging = folder / _inside(f"{STAGING}/{record['id']}")
            staged = {_inside(name): staging / name for name in record["put"]}
            removed = frozenset(map(_inside, record["remove"]))
            return cls(folder, staged, removed)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{folder / RECORD} is damaged. Restore the folder from a copy.") from None

    def __truediv__(self, name: str) -> Location:
        return self.staged.get(name, self.folder / name)

    def __str__(self) -> str:
        return str(self.folder)

    def has(self, name: str) -> bool:
        return name not in self.removed and (self / name).is_file()

    def below(self, name: str) -> "Snapshot":
        """Return the snapshot of a subfolder."""
        prefix = f"{name}/"
        staged = {path.removeprefix(prefix): file for path, file in self.staged.items() if path.startswith(prefix)}
        removed = frozenset(path.removeprefix(prefix) for path in self.removed if path.startswith(prefix))
        return Snapshot(self.folder / name, staged, removed)

    def files(self) -> dict[str, int]:
        """The size of each file, by its usual path."""
        found = self.folder.files()
        sizes = {
            name: size
            for name, size in found.items()
            if not name.startswith(f"{STAGING}/") and name not in self.removed
        }
        for name, file in self.staged.items():
            staged_path = file.uri.removeprefix(f"{self.folder}/")
            sizes[name] = found.get(staged_path, 0)
        return dict(sorted(sizes.items()))


def _inside(name: str) -> str:
    """Return the name, unless it would lead out of the folder."""
    if name.startswith("/") or ".." in name.split("/"):
        raise ValueError(name)
    return name


def read_consistently(folder: Location, manifests: Collection[str], read: Callable[[], T]) -> T:
    """Read again if another process committed a change meanwhile. Every change rewrites one of the `manifests`."""

    def version() -> list[bytes | None]:
        return [(folder / name).read_if_there() for name in (*manifests, RECORD)]

    for _ in range(READ_ATTEMPTS):
        before = version()
        try:
            result = read()
        except (InputError, FileNotFoundError):
            if version() == before:
                raise
        else:
            if version() == before:
                return result
    raise RunError(f"{folder} kept changing while it was read. Run the command again.")


def foreign_files(folder: Location) -> list[str]:
    """Every file of a folder that we have not written to, apart from what file managers and killed writers leave."""
    if folder.is_file():
        raise InputError(f"{folder} is a file, and a folder is needed. Choose another path.")
    names = Snapshot.of(folder).files()
    return [name for name in names if not _matches_any(os.path.basename(name), _LITTER)]


def _matches_any(name: str, patterns: Collection[str]) -> bool:
    return any(fnmatch(name, pattern) for pattern in patterns)


def refuse_foreign_files(folder: Location, kind: FolderKind | None = None) -> None:
    foreign = foreign_files(folder)
    if kind and kind.manifest in foreign and not _is_json(folder / kind.manifest):
        raise InputError(
            f"{folder / kind.manifest} is damaged: it is not JSON. Restore it from a copy, or remove the folder and "
            f"make the {kind.name} again."
        )
    if foreign:
        said = f"{folder} already holds other files, such as {foreign[0]}"
        if kind and kind.manifest not in foreign:
            raise InputError(
                f"{said}, and its {kind.manifest} is missing. If it was a {kind.name}, restore that file from a copy "
                "or remove the folder. Otherwise choose another folder."
            )
        raise InputError(f"{said}. Choose another folder.")


def _is_json(file: Location) -> bool:
    with contextlib.suppress(ValueError):
        json.loads(file.read())
        return True
    return False


def own_files(folder: Location, kind: FolderKind) -> set[str]:
    """Return the paths of the files that we wrote. A folder that is neither empty nor of this kind is refused."""
    snapshot = Snapshot.of(folder)
    manifest: dict[str, Any] = {}
    with contextlib.suppress(ValueError, TypeError, FileNotFoundError):
        manifest = dict(json.loads((snapshot / kind.manifest).read()))
    if manifest.get("format") != f"distfuse-{kind.name}":
        refuse_foreign_files(folder, kind)
        return set()
    present = snapshot.files()
    listed = manifest["files"] if isinstance(manifest.get("files"), list) else kind.unlisted(present)
    return {name for name in present if name in listed} | {kind.manifest}


@contextlib.contextmanager
def writable(folder: Location, kind: FolderKind) -> Iterator[Check]:
    """Hold the folder against other writers, and finish or clear away what a killed one left."""
    read_consistently(folder, [kind.manifest], lambda: own_files(folder, kind))  # before even a lock is put there
    with claimed(folder, WAIT_SECONDS) as check:
        _finish(folder)
        yield check


class Change:
    """Files to put in a folder. Those of ours that are neither put nor kept are removed."""

    def __init__(self, folder: Location, kind: FolderKind) -> None:
        self.own = own_files(folder, kind)
        self._folder = folder
        self._kind = kind
        self._id = uuid.uuid4().hex[:12]
        self._foreign = folder.files().keys() - self.own
        self._put: list[str] = []
        self._kept: set[str] = set()
        self.checksums: dict[str, str] = {}  # of the files that were put

    @property
    def outgoing(self) -> set[str]:
        """Those of our files that the change replaces or removes."""
        return self.own - (self._kept - set(self._put))

    @property
    def names(self) -> list[str]:
        """What the manifest must list as `files`."""
        return sorted({*self._put, *self._kept} - {self._kind.manifest})

    def put(self, name: str, content: bytes) -> None:
        self._staged(name).write(content)
        self._put.append(name)
        self.checksums[name] = checksum_of(content)

    def put_copy(self, name: str, source: str) -> None:
        """Put what the folder now has under the name `source`."""
        (self._folder / source).copy_to(self._staged(name), is_new=True)
        self._put.append(name)

    def _staged(self, name: str) -> Location:
        if name in self._foreign:
            raise InputError(
                f"{self._folder / name} was not written by distfuse, and is in the way. Move or rename it."
            )
        return self._folder / STAGING / self._id / name

    def keep(self, names: Collection[str]) -> None:
        self._kept |= self.own & set(names)

    def drop(self, names: Collection[str]) -> None:
        """Remove files after all that were to be kept."""
        self._kept -= set(names)

    def commit(self, check: Check) -> None:
        """Write the record, from which moment readers see the change."""
        if not self._kept:
            self._refuse_reserved_names()
        stale = sorted(self.own - self._kept - set(self._put))
        record = json.dumps({"id": self._id, "put": self._put, "remove": stale}).encode()
        file = self._folder / RECORD
        check()
        if not file.is_remote:
            file.write(record)
        elif not s3.put_if(file.uri, record, None):
            raise RunError(f"Another command is writing to {self._folder}. Run this one again.")

    def _refuse_reserved_names(self) -> None:
        for name in sorted(self._foreign):
            if _matches_any(name, self._kind.reserved):
                raise InputError(
                    f"{self._folder / name} was not written by distfuse, and would be read as a part of the new "
                    f"{self._kind.name}. Move it, or choose another folder."
                )


class DryRun(Change):
    """Takes the files, and writes none. Without a folder, nothing is there already."""

    def __init__(self, folder: Location | None, kind: FolderKind) -> None:
        self.own = own_files(folder, kind) if folder else set()
        self._kind = kind
        self._put = []
        self._kept = set()
        self.checksums = {}

    def put(self, name: str, content: bytes) -> None:
        self._put.append(name)

    def put_copy(self, name: str, source: str) -> None:
        self._put.append(name)


@contextlib.contextmanager
def changing(folder: Location, kind: FolderKind) -> Iterator[Change]:
    """Yield a change, which is made only if the block ends well. Put the manifest last."""
    with writable(folder, kind) as check:
        try:
            change = Change(folder, kind)
            yield change
            change.commit(check)
        except Exception:
            with contextlib.suppress(InputError, RunError):
                check()
                _finish(folder)
            raise
        _finish(folder)


def _finish(folder: Location) -> None:
    """Carry out any committed change, and empty the staging folder. Each step may be repeated."""
    snapshot = Snapshot.of(folder)
    if snapshot.staged:
        *names, manifest = snapshot.staged
        _each(folder, lambda name: (folder / name).remove(), snapshot.removed)
        _each(folder, lambda name: snapshot.staged[name].copy_to(folder / name), names)
        snapshot.staged[manifest].copy_to(folder / manifest)
        (folder / RECORD).remove()
    if folder.is_remote:
        _each(folder, lambda name: (folder / STAGING / name).remove(), (folder / STAGING).files())
        return
    shutil.rmtree(Path(folder.uri, STAGING), ignore_errors=True)
    subfolders = {parent for name in snapshot.removed for parent in Path(name).parents[:-1]}
    for subfolder in sorted(subfolders, reverse=True):
        with contextlib.suppress(OSError):
            Path(folder.uri, subfolder).rmdir()  # only if it is empty


def _each(folder: Location, step: Callable[[str], None], names: Collection[str]) -> None:
    """Take the step for each of a folder's files, and wait for all."""
    threads = REMOTE_THREADS if folder.is_remote else 1
    list(map_in_threads(step, names, threads))
