"""The folder of a search or a backtest, which keeps each finished piece of work so that the run can resume.

docs/formats.md describes its files.
"""

import contextlib
import hashlib
import json
import operator
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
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


class Run:
    """Without a folder nothing is kept."""

    def __init__(self, folder: Location | None, settings: dict[str, Any]) -> None:
        self.folder, self._settings = folder, json.loads(json.dumps(settings))
        self._data: str | None = None
        self._check_claim: Callable[[], None] = lambda: None
        self._submit: Callable[[Write], None] = operator.call

    def _check_folder(self, folder: Location) -> None:
        """Refuse one that holds anything but this search."""
        if (folder / "run.json").is_file():
            manifest = formats.read_manifest(folder, "run")
            if not isinstance(manifest.get("settings"), dict) or not isinstance(manifest.get("data"), str):
                raise formats.damaged(folder / "run.json", "it lacks the settings or the data's checksum")
            self._data = manifest["data"]
            for name, value in self._settings.items():
                if (before := manifest["settings"].get(name)) != value:
                    raise self._other_search(f"its {name} is {json.dumps(before)}, not {json.dumps(value)}")
        else:
            refuse_foreign_files(folder)

    def _other_search(self, difference: str) -> InputError:
        return InputError(f"{self.folder} holds another search: {difference}. Choose another --out, or remove it.")

    def claim(self, data_checksum: str) -> None:
        if self._data not in (None, data_checksum):
            raise self._other_search("it was made from other data")
        if self.folder and self._data is None:
            manifest = {"settings": self._settings, "data": data_checksum}
            (self.folder / "run.json").write(formats.manifest_bytes("run", manifest))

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
        def write(file: Location) -> None:
            self._check_claim()
            file.write(content)

        if self.folder:
            self._submit(partial(write, self.folder / name))

    @contextlib.contextmanager
    def writing_in_background(self) -> Iterator[None]:
        """Meanwhile `keep` and `write` return at once. Everything is stored by the end."""
        try:
            with background_writes(16 if self.folder and self.folder.is_remote else 2) as self._submit:
                yield
        finally:
            self._submit = operator.call

    def kept(self, kind: str) -> list[pd.DataFrame]:
        if not self.folder:
            return []
        files = [self.folder / kind / name for name in (self.folder / kind).files() if name.endswith(".parquet")]
        with ThreadPoolExecutor(16) as pool:
            return list(pool.map(_read_piece, files))


def _name_of(content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()[:24]}.parquet"


def _read_piece(file: Location) -> pd.DataFrame:
    content = file.read()
    if _name_of(content) != file.name:
        raise InputError(f"{file} is damaged. Remove it and run the same command again, which redoes that part.")
    return formats.read_parquet(file, content)
