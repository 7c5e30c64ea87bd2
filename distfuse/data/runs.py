"""The folder of a search or a backtest, which keeps each finished piece of work so that the run can resume.

docs/formats.md describes its files.
"""

import contextlib
import hashlib
import json
import operator
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from distfuse.data import formats
from distfuse.data.background import Write, background_writes
from distfuse.data.folders import refuse_foreign_files
from distfuse.data.locks import claimed
from distfuse.data.storage import Location
from distfuse.errors import InputError
from distfuse.threads import map_in_threads

READING_THREADS = 16
REMOTE_WRITING_THREADS = 16
LOCAL_WRITING_THREADS = 2


class Run:
    """Keeps finished work in a folder, and refuses a folder that holds other work. Without one nothing is kept.

    A run is known by its `settings`, which are compared at once, and by what `claim` is told once the data is read.
    """

    def __init__(self, folder: Location | None, settings: dict[str, Any]) -> None:
        self.folder = folder
        self._settings = _as_stored(settings)
        self._stored: dict[str, Any] | None = None  # the run.json that was found
        self._check_claim: Callable[[], None] = lambda: None
        self._submit: Callable[[Write], None] = operator.call

    def _check_folder(self, folder: Location) -> None:
        """Refuse a folder that holds anything but a run with these settings."""
        if not (folder / "run.json").is_file():
            refuse_foreign_files(folder)
            return
        manifest = formats.read_manifest(folder, "run")
        if not isinstance(manifest.get("settings"), dict) or not isinstance(manifest.get("data"), str):
            raise formats.damaged(folder / "run.json", "it lacks the settings or the data's checksum")
        if not isinstance(manifest.get("details", {}), dict):
            raise formats.damaged(folder / "run.json", "its details cannot be read")
        self._stored = manifest
        names_in_either = self._settings | manifest["settings"]
        self._refuse_differences(manifest["settings"], self._settings, names_in_either)

    def _refuse_differences(self, stored: dict[str, Any], ours: dict[str, Any], names: Iterable[str]) -> None:
        for name in names:
            if stored.get(name) != ours.get(name):
                difference = f"its {name} is {json.dumps(stored.get(name))}, not {json.dumps(ours.get(name))}"
                raise self._other_search(difference)

    def _other_search(self, difference: str) -> InputError:
        return InputError(f"{self.folder} holds another search: {difference}. Choose another --out, or remove it.")

    def claim(self, data_checksum: str, details: dict[str, Any] | None = None) -> None:
        """Begin the run on this data, or check that the stored run was made from it.

        `details` are whatever else the results depend on. Earlier releases recorded fewer of them or none, so only
        those that the stored run has are compared.
        """
        details = _as_stored(details or {})
        if self._stored is not None:
            if self._stored["data"] != data_checksum:
                raise self._other_search("it was made from other data")
            stored_details = self._stored.get("details", {})
            self._refuse_differences(stored_details, details, names=stored_details)
        elif self.folder:
            manifest: dict[str, Any] = {"settings": self._settings, "data": data_checksum}
            if details:
                manifest["details"] = details
            (self.folder / "run.json").write(formats.manifest_bytes("run", manifest))

    @property
    def resumes_without_details(self) -> bool:
        """Whether a stored run was found that has no details to compare."""
        return self._stored is not None and "details" not in self._stored

    @contextlib.contextmanager
    def resumable(self, pieces: str) -> Iterator[None]:
        """Hold the folder against other drivers. A user who interrupts is told that the finished `pieces` are kept."""
        try:
            with contextlib.ExitStack() as stack:
                if self.folder:
                    self._check_folder(self.folder)
                    self._check_claim = stack.enter_context(claimed(self.folder))
                    self._check_folder(self.folder)  # again, since another driver may have begun it meanwhile
                yield
        except KeyboardInterrupt as interrupt:
            if self.folder:
                interrupt.add_note(
                    f"Finished {pieces} are kept in {self.folder}. Run the same command again to resume."
                )
            raise

    def keep(self, kind: str, table: pd.DataFrame | pa.Table) -> None:
        """Add one finished piece of work. Its name is its checksum, so damage shows and no piece replaces another."""
        if self.folder:
            content = formats.parquet_bytes(table)
            self.write(f"{kind}/{_name_of(content)}", content)

    def write(self, name: str, content: bytes) -> None:
        """Store a file in the folder, unless another driver has taken the folder over."""

        def write(file: Location) -> None:
            self._check_claim()
            file.write(content)

        if self.folder:
            self._submit(partial(write, self.folder / name))

    @contextlib.contextmanager
    def writing_in_background(self) -> Iterator[None]:
        """Meanwhile `keep` and `write` return at once. Everything is stored by the end."""
        threads = REMOTE_WRITING_THREADS if self.folder and self.folder.is_remote else LOCAL_WRITING_THREADS
        try:
            with background_writes(threads) as self._submit:
                yield
        finally:
            self._submit = operator.call

    def kept(self, kind: str) -> list[pd.DataFrame]:
        """Read the finished pieces of one kind."""
        if not self.folder:
            return []
        files = [self.folder / kind / name for name in (self.folder / kind).files() if name.endswith(".parquet")]
        return list(map_in_threads(_read_piece, files, READING_THREADS))


def _as_stored(values: dict[str, Any]) -> dict[str, Any]:
    """Return the values as they would come back from JSON, with lists for tuples."""
    return json.loads(json.dumps(values))


def _name_of(content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()[:24]}.parquet"


def _read_piece(file: Location) -> pd.DataFrame:
    content = file.read()
    if _name_of(content) != file.name:
        raise InputError(f"{file} is damaged. Remove it and run the same command again, which redoes that part.")
    return formats.read_parquet(file, content)
