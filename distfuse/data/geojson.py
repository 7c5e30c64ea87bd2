"""Writing tables of places as GeoJSON, and their values as JSON can hold them."""

import json
from typing import Any

import pandas as pd


def records(table: pd.DataFrame, zone: str | None = None) -> list[dict[str, Any]]:
    """Return the rows with None for a gap, and with times as text. With the city's `zone`, they carry its offset."""
    times = {name: times_as_text(column, zone) for name, column in table.items() if column.dtype.kind == "M"}
    table = table.assign(**times)
    return table.astype(object).where(table.notna(), None).to_dict("records")


def times_as_text(times: pd.Series, zone: str | None) -> pd.Series:
    """Spell wall-clock times in ISO 8601. An hour that the clocks repeat is taken for the first of the two."""

    def spelt(time: pd.Timestamp) -> str:
        return time.tz_localize(zone, ambiguous=True, nonexistent="shift_forward").isoformat(timespec="seconds")

    return times.map({time: spelt(time) for time in times.dropna().unique()}).astype(object)


def point_features(table: pd.DataFrame, zone: str | None = None) -> list[dict[str, Any]]:
    """Return a feature for each row, at its `lat` and `lon`."""
    features = []
    for row in records(table, zone):
        place = [row.pop("lon"), row.pop("lat")]
        geometry = None if None in place else {"type": "Point", "coordinates": place}
        features.append({"type": "Feature", "geometry": geometry, "properties": row})
    return features


def geojson_bytes(features: list[dict[str, Any]]) -> bytes:
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False).encode()
