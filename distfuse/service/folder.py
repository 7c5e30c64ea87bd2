"""A service's folder, which holds the ordinary folders of the commands, and what one update leaves for the next."""

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import pandas as pd

from distfuse.data import formats
from distfuse.data.folders import Snapshot
from distfuse.data.storage import Location
from distfuse.errors import InputError
from distfuse.history.period import FEWEST_DAYS

KIND = "service"


@dataclass
class ServiceState:
    """Times are on the city's wall clock, unless they are seconds since 1970."""

    fitted_with: dict[str, Any] = field(default_factory=dict)  # what only a new fit can change
    archived: list[str] = field(default_factory=list)  # the origins of the last forecast and risk in the archive
    trip_files: dict[str, int] = field(default_factory=dict)  # the size at which each was read
    refused_files: dict[str, str] = field(default_factory=dict)  # why, for those that could not be
    weather_second: int | None = None  # when it was last fetched
    planned_with: str = ""  # a hash of the options and files behind the routes
    thinned_until: str = ""  # a day
    warnings: list[str] = field(default_factory=list)  # of the last update
    alerts: list[dict[str, Any]] = field(default_factory=list)  # each with the seconds `since` and `until`


def manifest_of(folder: Location, kind: str) -> dict[str, Any] | None:
    snapshot = Snapshot.of(folder)
    return formats.read_manifest(snapshot, kind) if snapshot.has(f"{kind}.json") else None


def days_lacking(dataset: dict[str, Any]) -> int:
    """Return the whole days of counts that a first forecast still needs. The manifest is empty if there is none."""
    if not dataset:
        return FEWEST_DAYS
    if "days" not in dataset:  # a simulated one does not say, so the fit must judge it
        return 0
    until = pd.Timestamp(dataset.get("until") or 0)
    is_part_day = until != until.normalize()
    whole_days = max(dataset["days"] - is_part_day, 0)
    return max(FEWEST_DAYS - whole_days, 0)


class ServiceFolder:
    def __init__(self, root: Location) -> None:
        self.root = root
        self.feed = root / "feed"
        self.dataset = root / "dataset"
        self.forecast = root / "forecast"
        self.routes = root / "routes"
        self.archive = root / "archive"

    def check(self) -> None:
        """Refuse another command's folder. Each subfolder is guarded by the code that writes it."""
        if self.root.is_file():
            raise InputError(f"{self.root} is a file, and a folder is needed. Choose another path.")
        for kind in formats.VERSIONS.keys() - {KIND}:
            if (self.root / f"{kind}.json").is_file():
                raise InputError(
                    f"{self.root} holds a {kind}, and a service needs a folder of its own. Choose another --out. To "
                    "start from a dataset, give it with --dataset."
                )
        self.state()

    def manifest(self, kind: str) -> dict[str, Any] | None:
        """Return that of the subfolder of this name, if it is there yet."""
        return manifest_of(self.root / kind, kind)

    def state(self) -> ServiceState:
        stored = manifest_of(self.root, KIND) or {}
        return ServiceState(
            **{entry.name: stored[entry.name] for entry in fields(ServiceState) if entry.name in stored}
        )

    def store(self, state: ServiceState) -> None:
        (self.root / f"{KIND}.json").write(formats.manifest_bytes(KIND, asdict(state)))

    def start_again(self) -> None:
        """Forget what may not hold after a stop, in which the user can change the options or move the dataset away."""
        earlier = self.state()
        if self.manifest("dataset") is None:
            state = ServiceState()
        else:
            taken = {name: size for name, size in earlier.trip_files.items() if name not in earlier.refused_files}
            state = replace(earlier, trip_files=taken)
        if state != earlier:
            self.store(state)
