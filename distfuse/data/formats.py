"""What all stored folders share: a manifest with a format version, and tables with checksums."""

import hashlib
import io
import json
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from distfuse.data.folders import Change, Snapshot
from distfuse.data.storage import Location
from distfuse.errors import InputError

T = TypeVar("T")

VERSIONS = {
    "dataset": 1,
    "model": 2,
    "run": 1,
    "forecaster": 2,
    "forecast": 1,
    "scores": 1,
    "collection": 2,
    "routes": 1,
    "service": 1,
}


def manifest_bytes(kind: str, content: dict[str, Any]) -> bytes:
    manifest = {"format": f"distfuse-{kind}", "version": VERSIONS[kind], **content}
    return json.dumps(manifest, indent=2, ensure_ascii=False, allow_nan=False).encode() + b"\n"


def read_manifest(folder: Location | Snapshot, kind: str) -> dict[str, Any]:
    """The content of `<kind>.json`, once its version is known to be readable."""
    file = folder / f"{kind}.json"
    try:
        manifest = json.loads(file.read())
        found = manifest.pop("format", f"distfuse-{kind}")
        version = manifest["version"]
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


def parquet_bytes(frame: pd.DataFrame | pa.Table, rows_per_group: int | None = None, dictionary: bool = True) -> bytes:
    buffer = io.BytesIO()
    write = partial(pq.write_table, frame) if isinstance(frame, pa.Table) else partial(frame.to_parquet, index=False)
    write(buffer, compression="zstd", row_group_size=rows_per_group, use_dictionary=dictionary)
    return buffer.getvalue()


def _parquet_table(content: bytes) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(content)).read()


def read_parquet(file: Location, content: bytes | None = None) -> pd.DataFrame:
    try:
        frame = _parquet_table(file.read() if content is None else content).to_pandas()
    except FileNotFoundError:
        raise InputError(f"{file} is missing. Restore it, or check the path.") from None
    except (pa.ArrowException, OSError):
        raise damaged(file, "it cannot be read as parquet") from None
    return frame.reset_index(drop=not any(frame.index.names))


def with_checksums(
    manifest: dict[str, Any], tables: dict[str, pd.DataFrame]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The manifest with the checksum of each table, and the tables as files."""
    files = {name: parquet_bytes(table) for name, table in tables.items()}
    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    return manifest | {"sha256": checksums}, files


def read_with_checksums(
    folder: Snapshot, kind: str, names: tuple[str, ...], build: Callable[[dict[str, Any], dict[str, pd.DataFrame]], T]
) -> T:
    """What `build` makes of the manifest and the tables, which must be among `names`."""
    manifest = read_manifest(folder, kind)
    tables = {}
    try:
        for name, checksum in manifest["sha256"].items():
            file = folder / name
            if name not in names or not folder.has(name):
                raise damaged(file, "it is missing")
            content = file.read()
            if hashlib.sha256(content).hexdigest() != checksum:
                raise damaged(file, "it is not the file that was saved")
            tables[name] = read_parquet(file, content)
        return build(manifest, tables)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise damaged(folder / f"{kind}.json", f"an entry is missing or wrong ({error!r})") from None


def put_files(change: Change, kind: str, manifest: dict[str, Any], files: dict[str, bytes]) -> None:
    """Put the files, and then a manifest that lists them with any that the change has already."""
    for name, content in files.items():
        change.put(name, content)
    change.put(f"{kind}.json", manifest_bytes(kind, manifest | {"files": change.names}))
