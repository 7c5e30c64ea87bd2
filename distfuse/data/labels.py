"""How stations are named for people, in reports and in messages."""

import pandas as pd


def labels_of(stations: pd.DataFrame) -> list[str]:
    names = stations["name"] if "name" in stations else [""] * len(stations)
    return [f"{name} ({key})" if name else key for key, name in zip(stations["station_id"], names, strict=True)]
