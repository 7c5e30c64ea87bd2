"""What a dataset remembers of its status from one append to the next."""

import json
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from distfuse.data import formats
from distfuse.data.folders import Change
from distfuse.data.status import HourlyStatus, StatusFiles, last_whole_hour
from distfuse.data.storage import Location
from distfuse.ingest.status.days import StatusDays
from distfuse.ingest.status.docks import DockLedger
from distfuse.ingest.status.doubts import Doubt, StatusDoubts
from distfuse.ingest.status.hourly import FEWEST_MINUTES
from distfuse.ingest.status.waiting import WaitingStatus
from distfuse.ingest.times.grammar import DAY
from distfuse.ingest.times.period import RequestedPeriod

STATUS_STATE = "append/status.json"
EachMonth = Callable[[HourlyStatus], None]


@dataclass
class StatusLedger:
    """What a later append needs to know of the status that a dataset has."""

    options: dict[str, Any] = field(default_factory=dict)
    stations: dict[str, str] = field(default_factory=dict)  # the dataset's id, by the feed's
    files: dict[str, int] = field(default_factory=dict)  # the sizes of those from `collect` that have been read whole
    first: int | None = None  # the seconds of the first report and the last
    latest: int | None = None
    months: dict[str, list[int]] = field(default_factory=dict)  # without trips: each one's trips, days and end
    columns: dict[str, str] = field(default_factory=dict)  # by role, those that were recognised by their values
    vehicle_kinds: dict[str, str] = field(default_factory=dict)  # from a saved vehicle_types
    docks: DockLedger = field(default_factory=DockLedger)
    doubts: StatusDoubts = field(default_factory=StatusDoubts)
    waiting: WaitingStatus = field(default_factory=WaitingStatus)
    until: int | None = None  # the latest second that --until has named
    counted_until: int | None = None  # without trips: the hour at which --until has ended the counts
    is_live: bool = False  # whether it has ever been up to date, so that its age goes by the clock

    @classmethod
    def read(cls, folder: Location, stored: set[str]) -> "StatusLedger":
        if STATUS_STATE not in stored:
            return cls()
        try:
            state = json.loads((folder / STATUS_STATE).read())
            state["docks"] = DockLedger(**state.get("docks", {}))
            state["doubts"] = StatusDoubts.stored(**state.get("doubts", {}))
            state["waiting"] = WaitingStatus(**state.get("waiting", {}))
            return cls(**state)
        except (ValueError, TypeError, AttributeError):
            raise formats.damaged(folder / STATUS_STATE, "an entry is missing or wrong") from None

    def put(self, change: Change) -> None:
        change.put(STATUS_STATE, json.dumps(asdict(self)).encode())

    def extend(
        self,
        days: StatusDays,
        earlier: StatusFiles | None,
        period: RequestedPeriod,
        each_month: EachMonth = lambda _: None,
        again: Collection[int] = (),
    ) -> list[Doubt]:
        """Write the new days, and the hours that they change or that are wanted `again`. Return the new doubts."""
        first = int(days.reports(min(days.new)).second.min())
        self.first = min(first, self.first or first)
        self.latest = max(days.latest(), self.latest or 0)
        days.doubts = self.doubts
        changed = days.judge(self.latest, period)
        doubted_days = {day for doubt in changed for day in range(doubt.after // DAY, doubt.until // DAY + 1)}
        believed = self.doubts.last_believed(self.latest)
        last_hour = last_whole_hour(np.datetime64(believed, "s"))
        if self.is_short:
            last_hour = last_hour + 1
        for month in days.put(earlier, believed, last_hour, others={*again, *doubted_days}):
            each_month(month)
        return [doubt for doubt in changed if doubt in self.doubts.doubts]

    @property
    def is_short(self) -> bool:
        """Whether the reports span so little time that an unfinished hour is all that the dataset has."""
        return self.latest is not None and self.latest - (self.first or 0) < 2 * FEWEST_MINUTES * 60

    @property
    def manifest(self) -> dict[str, Any]:
        if self.latest is None:
            return {}
        return {
            "latest_status": str(np.datetime64(self.doubts.last_believed(self.latest), "s")),
            "status_clock": str(np.datetime64(max(self.latest, self.until or 0), "s")),
            "status_is_live": self.is_live,
        }
