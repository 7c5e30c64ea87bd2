"""Reading a GBFS station_status as rows of status, with the vendors' own fields for the kinds of vehicle."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from distfuse.errors import InputError, name_some
from distfuse.ingest.reading.columns import plain
from distfuse.ingest.reading.flags import yes_or_no
from distfuse.ingest.reading.vehicles import CLASSIC, ELECTRIC, NOT_A_BICYCLE, kind_of_vehicle
from distfuse.ingest.status.gbfs import Document, MalformedError, identifier, number, records, unix_second
from distfuse.ingest.status.rows import StatusRows

VehicleKinds = Mapping[str, str]  # ELECTRIC, CLASSIC or NOT_A_BICYCLE, by `vehicle_type_id`
_BICYCLE_FORMS = ("bicycle", "cargo_bicycle")
_OTHER_FORMS = ("car", "moped", "scooter", "scooter_standing", "scooter_seated", "other")
_TOTALS = ("num_vehicles_available", "num_bikes_available")


def vehicle_kinds(document: Document) -> dict[str, str]:
    """Return the kind of each type in a vehicle_types.json. A type that does not say what it is is left out."""
    kinds = {}
    for vehicle in records(document.get("vehicle_types")):
        form = str(vehicle.get("form_factor")).lower()
        propulsion = str(vehicle.get("propulsion_type")).lower()
        type_id = identifier(vehicle.get("vehicle_type_id"))
        if form in _OTHER_FORMS:
            kinds[type_id] = NOT_A_BICYCLE
        elif form in _BICYCLE_FORMS and propulsion == "human":
            kinds[type_id] = CLASSIC
        elif form in _BICYCLE_FORMS and propulsion.startswith("electric"):
            kinds[type_id] = ELECTRIC
    return kinds


class _StationFields:
    """A field of every station at once. Its name is found in any spelling, such as numBikesAvailable."""

    def __init__(self, stations: list[dict[str, Any]]) -> None:
        self._stations = stations
        self.names = sorted(set[str]().union(*stations))
        self._spellings = {plain(name): name for name in self.names}

    def has(self, *names: str) -> bool:
        return any(plain(name) in self._spellings for name in names)

    def values(self, name: str) -> list[Any]:
        spelling = name if name in self.names else self._spellings.get(plain(name), name)
        return [station.get(spelling) for station in self._stations]

    def numbers(self, *names: str) -> np.ndarray:
        """Return each station's number from the first of the fields in which it has one, or NaN."""
        found = np.full(len(self._stations), np.nan)
        for name in filter(self.has, names):
            found = np.where(np.isnan(found), list(map(number, self.values(name))), found)
        return found

    def none_says_no(self, *names: str, also_no: Collection[str] = ()) -> np.ndarray:
        agree = np.ones(len(self._stations), bool)
        for name in filter(self.has, names):
            agree &= [yes_or_no(value) is not False for value in self.values(name)]
            if also_no:
                agree &= [plain(str(value)) not in also_no for value in self.values(name)]
        return agree


def is_status(document: Document) -> bool:
    """Whether it is a station_status."""
    fields = _StationFields(document.stations)
    return fields.has("station_id") and fields.has(*_TOTALS, "vehicle_types_available")


def not_status(document: Document) -> InputError:
    """The error for a document that is no station_status."""
    needed = "The feed's station_status is needed."
    if isinstance(document.get("vehicles") or document.get("bikes"), list) or document.get("vehicles") == []:
        return InputError(
            f"{document.source} lists single vehicles, as vehicle_status and free_bike_status do, and not stations. "
            + needed
        )
    if document.stations:
        return InputError(
            f"{document.source} lists stations without both station_id and num_bikes_available (or "
            f"num_vehicles_available). They have {name_some(_StationFields(document.stations).names, 20)}. {needed}"
        )
    if document.get("stations") is not None:
        return InputError(f"{document.source} lists no stations. Check that the system has docks, and is running.")
    return MalformedError(f"{document.source} is not a GBFS station_status, which lists the stations under `data`.")


def snapshot_rows(document: Document, kinds: VehicleKinds, not_renting: Collection[str] = ()) -> StatusRows:
    """A row for each record of a station_status. The caller settles their time, which is 0 here."""
    if not is_status(document):
        raise not_status(document)
    fields = _StationFields(document.stations)
    size = len(document.stations)
    bikes, ebikes, other_vehicles = _fleet(fields, kinds)
    # Staff take every bicycle that comes to a valet station, so its count of docks means nothing.
    has_valet = [isinstance(valet, dict) and bool(yes_or_no(valet.get("active"))) for valet in fields.values("valet")]
    return StatusRows(
        source=document.source,
        ids=list(map(identifier, fields.values("station_id"))),
        station=np.arange(size),
        second=np.zeros(size, np.int64),
        bikes=bikes,
        ebikes=ebikes,
        other_vehicles=other_vehicles,
        bikes_disabled=fields.numbers("num_vehicles_disabled", "num_bikes_disabled"),
        docks=np.where(has_valet, np.nan, fields.numbers("num_docks_available")),
        docks_disabled=fields.numbers("num_docks_disabled"),
        renting=fields.none_says_no(
            "is_renting", "is_installed", "status", "station_status", also_no=set(map(plain, not_renting))
        ),
        returning=fields.none_says_no("is_returning"),
        last_reported=np.array(list(map(unix_second, fields.values("last_reported"))), float),
    )


def counts_by_type(document: Document) -> list[dict[str, int] | None]:
    """For each record of a station_status, its vehicles under the feed's own names for their types."""
    fields = _StationFields(document.stations)
    standard = map(_listed_types, fields.values("vehicle_types_available"))
    vendors = map(_listed_types, fields.values("num_bikes_available_types"))
    return [first or second for first, second in zip(standard, vendors, strict=True)]


def _listed_types(listed: Any) -> dict[str, int] | None:
    """From the standard's list of records, or from a vendor's counts by name, which may be in a list too."""
    if not isinstance(listed, list | dict):
        return None
    counts: dict[str, int] = {}
    for entry in records(listed if isinstance(listed, list) else [listed]):
        is_standard = "vehicle_type_id" in entry or "count" in entry
        pairs = {identifier(entry.get("vehicle_type_id")): entry.get("count")} if is_standard else entry
        for name, given in pairs.items():
            count = number(given)
            if count >= 0:
                counts[name] = counts.get(name, 0) + int(min(count, 2**31))
    return counts


def totals_by_kind(listings: list[Any], kinds: VehicleKinds) -> np.ndarray:
    """All the vehicles, the e-bikes and those that are no bicycles, by station. NaN where a listing does not say."""
    totals = np.full((3, len(listings)), np.nan)
    for station, counts in enumerate(map(_listed_types, listings)):
        if not counts:
            continue
        by_kind: dict[str | None, int] = {}
        for name, count in counts.items():
            kind = kinds.get(name) or kind_of_vehicle(name)
            by_kind[kind] = by_kind.get(kind, 0) + count
        is_untold = by_kind.get(None, 0) > 0 or list(by_kind) == [None]
        ebikes = np.nan if is_untold else by_kind.get(ELECTRIC, 0)
        totals[:, station] = sum(counts.values()), ebikes, by_kind.get(NOT_A_BICYCLE, 0)
    return totals


def settled_fleet(total: np.ndarray, by_kind: np.ndarray) -> np.ndarray:
    """The bicycles, the e-bikes among them and the other vehicles, from stations' totals and `totals_by_kind`."""
    listed, ebikes, others = by_kind
    # The standard's total includes the other vehicles, some vendors' leaves them out, and some feeds always give 0.
    known = np.fmax(listed, ebikes)
    total = np.where((np.isnan(total) | (total == 0)) & ~np.isnan(known), known, total)
    bikes = np.where(others > 0, np.maximum(total - others, np.minimum(total, listed - others)), total)
    if not np.isnan(ebikes).all():  # an empty station may list no types
        ebikes = np.where(bikes == 0, 0, ebikes)
    return np.array([bikes, np.minimum(ebikes, bikes), others])


def _fleet(fields: _StationFields, kinds: VehicleKinds) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    standard = totals_by_kind(fields.values("vehicle_types_available"), kinds)
    vendors = totals_by_kind(fields.values("num_bikes_available_types"), {})
    by_kind = np.where(np.isnan(standard), vendors, standard)
    stated = fields.numbers("num_ebikes_available", "num_electric_bikes_available")
    by_kind[1] = np.where(np.isnan(by_kind[1]), stated, by_kind[1])
    bikes, ebikes, others = settled_fleet(fields.numbers(*_TOTALS), by_kind)
    return bikes, ebikes, np.fmax(others, fields.numbers("num_scooters_available"))
