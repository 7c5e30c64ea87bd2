"""Finding how a day's reports were made: as snapshots of every station, or as a log with a row for each change."""

from dataclasses import dataclass

import numpy as np

from distfuse.ingest.status.reports import Reports
from distfuse.ingest.times.grammar import DAY

HOUR = 3600
SHORT_GAPS = 0.02  # the quantile of the gaps that shows how often the feed was read
UNEVEN = 4  # in a log, the long gaps between a station's reports are more than this many times the short ones
LONGEST_HOLD_DAYS = 2


def _gaps(reports: Reports, step: int) -> np.ndarray:
    """Return the seconds from each report to the same station's report `step` later."""
    same_station = reports.station[step:] == reports.station[:-step]
    seconds = reports.second[step:] - reports.second[:-step]
    return seconds[same_station]


@dataclass(frozen=True)
class Polling:
    interval: float = 300  # in seconds; a departure and a return within one cancel
    is_log: bool = False

    @classmethod
    def of(cls, reports: Reports) -> "Polling":
        """Find the polling from the gaps between each station's reports, which must be `in_order`."""
        gaps = _gaps(reports, 1)
        double_gaps = _gaps(reports, 2)
        if not len(double_gaps):
            return cls(float(np.median(gaps))) if len(gaps) else cls()
        short, tenth, median, long = np.quantile(gaps, [SHORT_GAPS, 0.1, 0.5, 0.9])
        if long <= UNEVEN * tenth:
            return cls(float(median))
        # Stamps may be the stations' own, and so anywhere between two readings. Three of them still span an interval.
        short_double = np.quantile(double_gaps, SHORT_GAPS / 4)
        return cls(interval=float(max(short, short_double - short)), is_log=True)

    @property
    def hold(self) -> float:
        """For how many seconds a station's report is taken to stay true."""
        return LONGEST_HOLD_DAYS * DAY if self.is_log else min(max(3 * HOUR, 2 * self.interval), DAY)

    @property
    def silence(self) -> float:
        """The seconds without any station's report, after which the feed is taken to be down."""
        return 8 * HOUR if self.is_log else max(HOUR / 3, 2 * self.interval)
