"""What all stored folders share: a manifest with a format version, checksummed tables and safe replacement."""

import contextlib
import hashlib
import io
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from distfuse.data.storage import Location
from distfuse.errors import InputError

T = TypeVar("T")

VERSIONS = {"dataset": 1, "model": 1, "run": 1, "forecaster": 1, "forecast": 1}
_LITTER = (".DS_Store", "Thumbs.db", ".*.tmp")


def manifest_bytes(kind: str, content: dict[str, Any]) -> bytes:
    manifest = {"format": f"distfuse-{kind}", "version": VERSIONS[kind], **content}
    return json.dumps(manifest, indent=2, ensure_ascii=False, allow_nan=False).encode() + b"\n"


def read_manifest(folder: Location, kind: str) -> dict[str, Any]:
    """The content of `<kind>.json`, once its version is known to be readable."""
    file = folder / f"{kind}.json"
    try:
        manifest = json.loads(file.read())
        found, version = manifest.pop("format", f"distfuse-{kind}"), manifest.pop("version")
        readable = found == f"distfuse-{kind}" and type(version) is int and version >= 1
    except FileNotFoundError:
        raise InputError(f"{folder} is not a distfuse {kind}: it has no {file.name}. Check the path.") from None
    except InputError:
        raise
    except (ValueError, KeyError, AttributeError, TypeError):
        readable = False
    if not readable:
        raise damaged(file, f"it does not describe a distfuse {kind}")
    if version > VERSIONS[kind]:
        raise InputError(
            f"{file} has format version {version}, and this distfuse reads up to version {VERSIONS[kind]}. "
            "Upgrade distfuse."
        )
    return manifest


def damaged(file: Location, reason: object) -> InputError:
    return InputError(f"{file} is damaged: {reason}. Restore it from a copy, or make it again.")


def parquet_bytes(frame: pd.DataFrame, rows_per_group: int | None = None) -> bytes:
    buffer = io.BytesIO()
    frame.to_parquet(buffer, index=False, compression="zstd", row_group_size=rows_per_group)
    return buffer.getvalue()


def read_parquet(file: Location, content: bytes | None = None) -> pd.DataFrame:
    try:
        frame = pq.ParquetFile(pa.BufferReader(file.read() if content is None else content)).read().to_pandas()
    except FileNotFoundError:
        raise InputError(f"{file} is missing. Restore it, or check the path.") from None
    except (pa.ArrowException, OSError):
        raise damaged(file, "it cannot be read as parquet") from None
    return frame.reset_index(drop=not any(frame.index.names))


def files_with_checksums(kind: str, manifest: dict[str, Any], tables: dict[str, pd.DataFrame]) -> dict[str, bytes]:
    """The tables as files, then the manifest with the checksum of each."""
    files = {name: parquet_bytes(table) for name, table in tables.items()}
    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    return files | {f"{kind}.json": manifest_bytes(kind, manifest | {"sha256": checksums})}


def read_with_checksums(
    folder: Location, kind: str, names: tuple[str, ...], build: Callable[[dict[str, Any], dict[str, pd.DataFrame]], T]
) -> T:
    """What `build` makes of the manifest and the tables, which must be among `names`."""
    manifest, tables = read_manifest(folder, kind), {}
    try:
        for name, checksum in manifest["sha256"].items():
            file = folder / name
            if name not in names or not file.is_file():
                raise damaged(file, "it is missing")
            if hashlib.sha256(content := file.read()).hexdigest() != checksum:
                raise damaged(file, "it is not the file that was saved")
            tables[name] = read_parquet(file, content)
        return build(manifest, tables)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise damaged(folder / f"{kind}.json", f"an entry is missing or wrong ({error!r})") from None


def foreign_files(folder: Location, ours: tuple[str, ...] = ()) -> list[str]:
    """The files in a folder that match none of our patterns."""
    if folder.is_file():
        raise InputError(f"{folder} is a file, and a folder is needed. Choose another path.")
    return [
        name
        for name in folder.files()
        if not any(fnmatch(name, pattern) for pattern in ours)
        and not any(fnmatch(os.path.basename(name), pattern) for pattern in _LITTER)
    ]


def check_replaceable(folder: Location, kind: str, ours: tuple[str, ...]) -> None:
    """Only an empty folder, or one that we wrote as the same kind of thing, may be replaced."""
    manifest = folder / f"{kind}.json"
    written_by_us = manifest.is_file()
    if foreign := foreign_files(folder, (*ours, manifest.name) if written_by_us else ()):
        raise InputError(f"{folder} already holds other files, such as {foreign[0]}. Choose another folder.")


@contextlib.contextmanager
def replacing_folder(
    folder: Location, kind: str, ours: tuple[str, ...], keystone: str
) -> Iterator[Callable[[str, bytes], None]]:
    """Yield `put(name, content)`; the files replace the folder only if the block ends well.

    S3 cannot rename a folder. There the `keystone`, a file without which no reader opens the folder,
    is removed first and written last.
    """
    check_replaceable(folder, kind, ours)
    beside = Path(tempfile.gettempdir(), "distfuse") if folder.is_remote else Path(folder.uri).resolve()
    draft = beside.with_name(f".{beside.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        yield lambda name, content: Location(str(draft / name)).write(content)
        if folder.is_remote:
            _upload(Location(str(draft)), folder, f"{kind}.json", keystone)
        else:
            _swap(draft, beside)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _swap(draft: Path, target: Path) -> None:
    former = draft.with_suffix(".old")
    if target.exists():
        target.rename(former)
    try:
        draft.rename(target)
    except BaseException:
        if former.exists():
            former.rename(target)
        raise
    shutil.rmtree(former, ignore_errors=True)


def _upload(draft: Location, target: Location, manifest: str, keystone: str) -> None:
    # The manifest goes first, so that the same command may replace an interrupted upload.
    names = sorted(draft.files(), key=lambda name: (name == keystone, name != manifest))
    stale = target.files().keys() - set(names)
    for name in (keystone, *stale):
        (target / name).remove()
    for name in names:
        (target / name).write((draft / name).read())
