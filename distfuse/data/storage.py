"""`Location`, a file or folder that is read and written in the same way on a local disk and in S3."""

import contextlib
import io
import os
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, cast

import xxhash

from distfuse.data import s3
from distfuse.errors import InputError, raise_if_disk_is_full

PathLike = str | os.PathLike[str]
_OTHER_STORES = {
    **dict.fromkeys(
        ("gs", "gcs"),
        "Google Cloud Storage also speaks S3's protocol, so write s3:// in its place, set "
        "AWS_ENDPOINT_URL=https://storage.googleapis.com, and give an HMAC key as AWS_ACCESS_KEY_ID and "
        "AWS_SECRET_ACCESS_KEY. For results, mount the bucket with gcsfuse, or write to a disk and copy them.",
    ),
    **dict.fromkeys(
        ("az", "abfs", "abfss", "wasb", "wasbs"),
        "Azure's storage does not speak S3's protocol. Mount the container with blobfuse2, or copy the files with "
        "azcopy, and give a local path.",
    ),
}


def checksum_of(content: bytes) -> str:
    """Return the content's size and its XXH3 hash, as in "1024:9f2c...". The size alone can be checked unread."""
    return f"{len(content)}:{xxhash.xxh3_64_hexdigest(content)}"


def changed_file(file: "Location") -> InputError:
    return InputError(
        f"{file} is damaged: it is not the file that was written. Restore it from a copy, or make the dataset again. "
        "If you changed it on purpose, remove its line from `checksums` in dataset.json."
    )


@dataclass(frozen=True)
class Location:
    """A file or folder. A missing file raises FileNotFoundError; any other fault, InputError."""

    uri: str
    checksums: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)  # by uri; `read` checks them

    @classmethod
    def of(cls, where: "PathLike | Location") -> "Location":
        if isinstance(where, Location):
            return where
        if not isinstance(where, str | os.PathLike):
            raise InputError(f"A {type(where).__name__} was given in place of a path. Write it to a file first.")
        text = os.fspath(where)
        if text.startswith("s3://"):
            return cls(text.rstrip("/"))
        if "://" in text:
            scheme = text.split("://")[0]
            remedy = _OTHER_STORES.get(scheme.lower(), "Give a local path or an s3:// address.")
            raise InputError(f"{scheme}:// is not supported. {remedy}")
        # Absolute, because Ray's workers have working directories of their own.
        return cls(os.path.abspath(os.path.expanduser(text)))

    def __str__(self) -> str:
        return self.uri

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.uri}/{name}", self.checksums)

    @property
    def is_remote(self) -> bool:
        return self.uri.startswith("s3://")

    @property
    def name(self) -> str:
        return os.path.basename(self.uri)

    def files(self) -> dict[str, int]:
        """The size of every file below this folder, by relative path; nothing if there is no such folder."""
        return self._remote_files() if self.is_remote else self._local_files()

    def _remote_files(self) -> dict[str, int]:
        found = s3.call(self.uri, lambda fs: fs.find(self.uri, detail=True))
        prefix = self.uri.removeprefix("s3://") + "/"
        inside = (key for key in sorted(found) if key.startswith(prefix) and not key.endswith("/"))
        return {key.removeprefix(prefix): found[key]["size"] for key in inside}

    def _local_files(self) -> dict[str, int]:
        with self._local_faults():
            walk = os.walk(self.uri, followlinks=True)
            paths = sorted(Path(folder, name) for folder, _, names in walk for name in names)
            sizes = {}
            for path in filter(Path.is_file, paths):
                with contextlib.suppress(FileNotFoundError):  # another process is writing here
                    sizes[path.relative_to(self.uri).as_posix()] = path.stat().st_size
            return sizes

    def is_file(self) -> bool:
        if not self.is_remote:
            return os.path.isfile(self.uri)
        try:
            return bool(s3.call(self.uri, lambda fs: fs.info(self.uri))["type"] == "file")
        except FileNotFoundError:
            return False

    def read(self) -> bytes:
        if self.is_remote:
            content = s3.call(self.uri, lambda fs: fs.cat_file(self.uri))
        else:
            with self._local_faults():
                content = Path(self.uri).read_bytes()
        if self.uri in self.checksums and checksum_of(content) != self.checksums[self.uri]:
            raise changed_file(self)
        return content

    def read_if_there(self) -> bytes | None:
        try:
            return self.read() if self.is_remote or self.is_file() else None
        except FileNotFoundError:
            return None

    def open(self, size: int | None = None) -> BinaryIO:
        """Open for reading. From S3 exactly the ranges asked for are fetched, so buffer small reads."""
        if not self.is_remote and self.uri in self.checksums:
            return io.BytesIO(self.read())
        if not self.is_remote:
            with self._local_faults():
                return open(self.uri, "rb")
        if size is None:
            size = s3.call(self.uri, lambda fs: fs.size(self.uri))
        return cast(BinaryIO, _RemoteFile(self.uri, size))

    def write(self, content: bytes) -> None:
        """Write a file that appears whole or not at all."""
        if self.is_remote:
            s3.call(self.uri, lambda fs: fs.pipe_file(self.uri, content), writes=True)
            return
        path = Path(self.uri)
        draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
        with self._local_faults():
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with draft.open("wb") as stream:
                    stream.write(content)
                    stream.flush()
                    os.fsync(stream.fileno())  # or a power cut could keep the rename and lose the content
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def copy_to(self, target: "Location", is_new: bool = False) -> None:
        """Replace a file of the same disk or bucket with this one, whole or not at all.

        A kill may leave a draft beside this file, unless the target `is_new`.
        """
        if self.is_remote:
            s3.copy(self.uri, target.uri)
            return
        link = Path(target.uri if is_new else f"{self.uri}.link")
        try:
            Path(target.uri).parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.hardlink_to(self.uri)
            link.replace(target.uri)
        except OSError:  # a file system without hard links
            target.write(self.read())

    def remove(self) -> None:
        if self.is_remote:
            with contextlib.suppress(FileNotFoundError):
                s3.call(self.uri, lambda fs: fs.rm_file(self.uri), writes=True)
        else:
            with self._local_faults():
                Path(self.uri).unlink(missing_ok=True)

    @contextlib.contextmanager
    def _local_faults(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise
        except OSError as error:
            raise_if_disk_is_full(error, self.uri)
            raise InputError(f"{self.uri}: {error.strerror}. Check the path and its permissions.") from None


class _RemoteFile(io.RawIOBase):
    def __init__(self, uri: str, size: int) -> None:
        self._uri = uri
        self._size = size
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        self._position = max(0, origins[whence] + offset)
        return self._position

    def readall(self) -> bytes:
        return self.read(max(0, self._size - self._position)) or b""

    def readinto(self, buffer: Any) -> int:
        start = self._position
        end = min(start + len(buffer), self._size)
        if start >= end:
            return 0
        content = s3.call(self._uri, lambda fs: fs.cat_file(self._uri, start=start, end=end))
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)
