"""The revisions of a dataset from `prepare`: the checksums of its files, and taking back its last appends.

An append replaces only a few files. It keeps those, with the manifest that listed them, in a numbered folder of
`undo/`. The manifest also says when the dataset was made, changed and last taken back, so that a forecaster can tell a
corrected dataset from an older one.
"""

import hashlib
import os
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from distfuse.data import formats
from distfuse.data.folders import Change, Snapshot
from distfuse.data.storage import Location, changed_file
from distfuse.errors import InputError

KIND = "dataset"
MANIFEST = f"{KIND}.json"
UNDO = "undo/"
KEPT_APPENDS = 30


@dataclass(frozen=True)
class Revision:
    """One state of the dataset in one folder. The times are in UTC, and sort as text."""

    folder: str  # a hash of its path
    made: str
    written: str
    undone: str = ""

    @classmethod
    def of(cls, manifest: dict[str, Any], folder: Location) -> "Revision | None":
        if "revision" not in manifest:
            return None
        return cls(hashlib.sha256(folder.uri.encode()).hexdigest()[:16], **manifest["revision"])

    def is_after(self, seen: "Revision | None") -> bool:
        return seen is not None and self.folder == seen.folder and self.written > seen.written

    def carries_on(self, seen: "Revision | None") -> bool:
        """Whether it is the `seen` dataset, or that one after further appends or undos."""
        return seen is not None and self.made == seen.made and self.written >= seen.written

    def takes_back(self, seen: "Revision | None") -> bool:
        """Whether an append has been undone since. One who has seen no revision cannot rule that out."""
        return bool(self.undone) and (seen is None or (self.made == seen.made and self.undone > seen.written))


def checked_folder(snapshot: Snapshot, manifest: dict[str, Any], sizes: dict[str, int]) -> Location:
    """Refuse a dataset that lacks a listed file or has a changed one. Return its folder, which checks what is read.

    To read every file would make each append cost as much as the whole history. So here a file is read only if it was
    touched after the manifest.
    """
    folder = snapshot.folder
    if "trips_read" not in manifest:  # only `prepare` promises anything of its files
        return folder
    for name in manifest.get("files", ()):
        if name not in sizes and not name.startswith(UNDO):
            raise InputError(
                f"{folder / name} is missing, and {MANIFEST} lists it. "
                "Restore it from a copy, or make the dataset again."
            )
    checksums = {name: checksum for name, checksum in manifest.get("checksums", {}).items() if name in sizes}
    settled = {name: checksum for name, checksum in checksums.items() if name not in snapshot.staged}
    folder = Location(folder.uri, {f"{folder}/{name}": checksum for name, checksum in settled.items()})
    for name, checksum in settled.items():
        if not checksum.startswith(f"{sizes[name]}:"):
            raise changed_file(folder / name)
    for name in () if folder.is_remote else _touched_later(folder, list(settled)):
        (folder / name).read()
    return folder


def _touched_later(folder: Location, names: list[str]) -> list[str]:
    def touched(name: str) -> int:
        try:
            return os.stat(f"{folder}/{name}").st_mtime_ns
        except FileNotFoundError:  # another command is changing the folder, which the caller will notice
            return 0

    manifest = touched(MANIFEST)
    return [name for name in names if touched(name) > manifest]


def put_manifest(change: Change, about: dict[str, Any], earlier: dict[str, Any] | None) -> None:
    """Finish a change with its manifest. If it adds to a dataset with the `earlier` one, keep what it replaces."""
    now = _time_after(earlier)
    revision = {"made": now, "written": now}
    checksums = dict(change.checksums)
    if earlier is not None:
        _keep_for_undo(change)
        revision = earlier.get("revision", revision) | {"written": now}
        checksums = earlier.get("checksums", {}) | checksums
    _put(change, about, revision, checksums)


def _put(change: Change, about: dict[str, Any], revision: dict[str, str], checksums: dict[str, str]) -> None:
    listed = {name: checksums[name] for name in change.names if name in checksums}
    content = {name: value for name, value in about.items() if name != "version"}
    formats.put_files(change, KIND, content | {"revision": revision, "checksums": listed}, {})


def _time_after(manifest: dict[str, Any] | None) -> str:
    """Return the time now, or just after the manifest's if the machine that wrote it had a clock that ran ahead."""
    now = datetime.now(UTC)
    if manifest and "revision" in manifest:
        now = max(now, datetime.fromisoformat(manifest["revision"]["written"]) + timedelta(microseconds=1))
    return now.isoformat(timespec="microseconds")


def _steps(names: set[str]) -> list[str]:
    """List the folders of `undo/`, the oldest first."""
    return sorted({UNDO + name.split("/")[1] + "/" for name in names if name.startswith(UNDO)})


def _keep_for_undo(change: Change) -> None:
    steps = _steps(change.own)
    number = int(steps[-1].split("/")[1]) + 1 if steps else 1
    for name in sorted(change.outgoing | {MANIFEST}):
        if not name.startswith(UNDO):
            change.put_copy(f"{UNDO}{number:08d}/{name}", name)
    expired = tuple(steps[: max(len(steps) + 1 - KEPT_APPENDS, 0)])
    change.drop([name for name in change.own if name.startswith(expired)])


def undo_append(change: Change, folder: Location) -> dict[str, Any]:
    """Bring the dataset back to what it was before its last append. Return its manifest of then."""
    steps = _steps(change.own)
    if not steps:
        raise InputError(
            f"{folder} has no append to take back. Only the last {KEPT_APPENDS} are kept, and a first `prepare` is "
            "taken back by making the dataset again."
        )
    *older, last = steps
    if last + MANIFEST not in change.own:
        raise formats.damaged(folder / (last + MANIFEST), "it is missing")
    present = formats.read_manifest(folder, KIND)
    earlier = formats.read_manifest(folder / last.rstrip("/"), KIND)
    checksums = earlier.get("checksums", {})

    restored = {name.removeprefix(last) for name in change.own if name.startswith(last)} - {MANIFEST}
    # The first release listed no files. Of today's, it wrote only these.
    of_first_release = [name for name in change.own if name == "covariates.parquet" or name.startswith("counts/part-")]
    listed = earlier.get("files", [*restored, *of_first_release, "stations.parquet"])
    wanted = {name for name in listed if not name.startswith(UNDO)}
    for name in sorted(wanted - restored):
        versions = {checksums.get(name), present.get("checksums", {}).get(name)} - {None}
        if name not in change.own or len(versions) > 1:
            raise formats.damaged(folder / (last + name), "it is missing")
    for name in sorted(restored):
        saved = folder / (last + name)
        change.put(name, Location(saved.uri, {saved.uri: checksums[name]} if name in checksums else {}).read())
    change.keep([*wanted, *(name for name in change.own if name.startswith(tuple(older)))])

    now = _time_after(present)
    _put(change, earlier, present["revision"] | {"written": now, "undone": now}, checksums)
    return earlier
