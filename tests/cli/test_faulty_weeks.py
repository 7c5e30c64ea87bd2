"""Weeks of a simulated town's timer, with a fault drawn at random for each afternoon."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import distfuse
from distfuse import DemandForecaster, InputError
from tests.support.commands import codes
from tests.support.docks import CAPACITY, hours_in, make_town
from tests.support.trips import counts_in

pytestmark = pytest.mark.slow
HOUR = pd.Timedelta(hours=1)
FIRST_NOON = pd.Timestamp("2022-04-05 12:00")
TOWN = make_town(days=37, minutes=20, seed=1)
PLACES = TOWN.stations.set_index("station_id")
TRIPS = TOWN.trips.sort_values("started_at").assign(
    ride_id=lambda trips: np.arange(len(trips)) + 10**6,
    start_lat=lambda trips: trips["station_id"].map(PLACES["lat"]),
    start_lng=-74.0,
)


@dataclass
class Delivery:
    """What the sources hand over at one tick of the timer."""

    since: pd.Timestamp
    until: pd.Timestamp
    trips: pd.DataFrame
    status: pd.DataFrame
    lost_characters: int = 0

    @classmethod
    def clean(cls, since, until):
        """The export goes back a day, as the manual advises. The feed gives each report once."""
        earlier = since - 24 * HOUR
        trips = TRIPS[(TRIPS["started_at"] >= earlier) & (TRIPS["started_at"] < until)]
        return cls(since, until, trips, TOWN.status.query("@since < time <= @until"))

    def prepare(self, city, **options):
        text = self.trips.to_csv(index=False)
        (trips := city.with_name("trips.csv")).write_text(text[: len(text) - self.lost_characters])
        self.status.to_parquet(status := city.with_name("status.parquet"))
        return distfuse.prepare(trips, city, status=status, until=self.until, **options)


def stuck_export(sent):
    return replace(sent, trips=sent.trips[sent.trips["started_at"] < sent.since])


def old_export(sent):
    return replace(sent, trips=TRIPS[TRIPS["started_at"] < "2022-03-25"])


def cut_row(sent):
    return replace(sent, lost_characters=24)


def trip_from_the_future(sent):
    stray = sent.trips[-1:].assign(started_at=sent.until + pd.Timedelta(days=200), ride_id=1)
    return replace(sent, trips=pd.concat([sent.trips, stray]))


def other_city(sent):
    return replace(sent, trips=sent.trips.assign(station_id="x" + sent.trips["station_id"], start_lng=-87.6))


def frozen_feed(sent):
    first = sent.status.groupby("station_id")[["bikes", "docks"]].transform("first")
    return replace(sent, status=sent.status.assign(**first))


def stopped_feed(sent):
    return replace(sent, status=sent.status[sent.status["time"] <= sent.since + HOUR])


def empty_snapshot(sent):
    empty = sent.status.query("time == @sent.until").assign(time=sent.until - HOUR / 2, bikes=0, docks=CAPACITY)
    return replace(sent, status=pd.concat([sent.status, empty]))


def snapshot_from_the_future(sent):
    misdated = sent.status.query("time == @sent.until").assign(time=sent.until.replace(year=2061))
    return replace(sent, status=pd.concat([sent.status, misdated]))


ALERTS = {
    stuck_export: "silent_city",
    old_export: "silent_city",
    cut_row: "damaged_file",
    trip_from_the_future: "stray_time",
    other_city: "far_stations",
    frozen_feed: "frozen_status",
    stopped_feed: "old_status",
    empty_snapshot: "empty_status",
    snapshot_from_the_future: "stray_time",
}


def test_three_weeks_of_faults_each_raise_an_alert_and_end_as_a_clean_run_does(tmp_path):
    city = tmp_path / "city"
    Delivery.clean(pd.Timestamp("2000"), FIRST_NOON).prepare(city)
    forecaster = DemandForecaster(holidays="US", hours=24).fit(city)

    noon = FIRST_NOON
    for fault in np.random.default_rng(0).permutation([*ALERTS, *ALERTS, None, None, None]):
        evening = noon + 7 * HOUR
        sent = Delivery.clean(noon, evening)
        if fault is other_city:
            with pytest.raises(InputError, match="another city"):
                fault(sent).prepare(city, append=True)
        account = (fault(sent) if fault else sent).prepare(city, append=True, force=True)
        assert ALERTS[fault] in codes(account) if fault else not codes(account), fault
        forecaster.update(city)
        if fault is other_city:
            distfuse.prepare(None, city, undo=True)

        noon += 24 * HOUR
        healing = Delivery.clean(evening, noon).prepare(city, append=True)
        assert codes(healing) == ({"frozen_status"} if fault is frozen_feed else set()), fault  # which tells its end

    Delivery.clean(pd.Timestamp("2000"), noon).prepare(clean := tmp_path / "clean")
    pd.testing.assert_series_equal(counts_in(city), counts_in(clean))
    hours = hours_in(city)
    believed = hours["bikes"][hours["age"] == 0]
    assert (believed == hours_in(clean)["bikes"][believed.index]).all()

    forecaster.update(city).save(tmp_path / "ours")
    DemandForecaster(holidays="US").fit(clean).save(tmp_path / "right")
    ours, right = (pd.read_parquet(tmp_path / name / "recent.parquet") for name in ("ours", "right"))
    pd.testing.assert_frame_equal(ours, right)
