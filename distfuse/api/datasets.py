"""The public functions that record, simulate and describe data: `collect`, `simulate` and `describe`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from distfuse.api.inputs import Data, dataset_of
from distfuse.api.parameters import options_among
from distfuse.api.wording import for_python
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError
from distfuse.options import CollectOptions, SimulateOptions, as_list


@for_python
def collect(
    url: str,
    out: PathLike,
    *,
    once: bool = False,
    every: float = 60,
    header: str | Sequence[str] | Mapping[str, str] = (),
) -> dict[str, Any]:
    """Record the stations' bicycles and free docks from a GBFS feed until Ctrl-C, as `distfuse collect` does.

    Parameters
    ----------
    url : str
        The address of the system's gbfs.json, or of its station_status.
    out : path
        The folder to write or to add to, local or in S3. Give it to `prepare` as `status`.
    once : bool, default False
        Record one snapshot, and end.
    every : float, default 60
        Seconds between snapshots. A longer ttl in the feed is obeyed, up to five minutes.
    header : str, list of str or dict, optional
        For a feed that needs a key, as in 'Authorization: Bearer KEY'. It is sent only to the URL's own host. May be
        repeated, or set in DISTFUSE_FEED_HEADER.

    Returns
    -------
    dict
        How many `snapshots` were new and how many were `missed`, the feed's `timezone`, and the last snapshot's
        number of `stations` and its time, `latest`.

    Examples
    --------
    With your system's address in `url`:

    >>> import distfuse
    >>> distfuse.collect(url, "feed", once=True)["snapshots"]
    1
    """
    from distfuse.ingest.collecting.loop import collect_feed

    if isinstance(header, Mapping):
        header = [f"{name}: {value}" for name, value in header.items()]
    if not all(isinstance(line, str) for line in as_list(header)):  # the usual check would print the key
        raise InputError("header is not text. Give it as 'Name: value', or as a dictionary.")
    return collect_feed(str(url), Location.of(out), options_among(locals(), CollectOptions))


@for_python
def simulate(
    out: PathLike,
    *,
    stations: int = 100,
    days: int = 57,
    seed: int = 0,
    station_covariate: bool = False,
    status: bool = True,
) -> None:
    """Write a simulated city as a dataset, as `distfuse simulate` does.

    Parameters
    ----------
    out : path
        The dataset's folder, local or in S3.
    stations : int, default 100
        How many stations, at about Seoul's density.
    days : int, default 57
        How many days.
    seed : int, default 0
        The same seed gives the same city.
    station_covariate : bool, default False
        Add a per-station covariate, `event`.
    status : bool, default True
        Add the docks' status, as `prepare --status` would.

    Returns
    -------
    None
        The dataset is in `out`. Its first day is 1 April 2019, and every result from it says that it is simulated.

    Examples
    --------
    >>> import distfuse
    >>> distfuse.simulate("city", stations=10, days=14)
    >>> distfuse.describe("city")["simulated"]
    True
    """
    from distfuse.ingest.simulation.city import simulate_city

    simulate_city(out, options_among(locals(), SimulateOptions))


@for_python
def describe(
    data: Data, stations: pd.DataFrame | None = None, covariates: pd.DataFrame | None = None
) -> dict[str, Any]:
    """Sum up a dataset, as `distfuse describe` does.

    Parameters
    ----------
    data : path or table
        A dataset's folder, or a pandas, polars or Arrow table with the columns `station_id`, `time` and `count`.
    stations, covariates : table, optional
        The dataset's other two tables, beside a table of counts.

    Returns
    -------
    dict
        Its numbers of `stations`, `days`, `rows` and `trips`, its `first_day` and `last_day`, its `share_of_zeros`,
        its `covariates`, its `quiet_stations`, its `neighbours` at several radii, and the `recommended_radius`.

    Examples
    --------
    >>> import distfuse
    >>> distfuse.simulate("city", stations=10, days=14)
    >>> about = distfuse.describe("city")
    >>> about["stations"], about["first_day"], about["rows"]
    (10, '2019-04-01', 3360)
    """
    from distfuse.stats.description import describe_dataset

    return describe_dataset(dataset_of(data, stations, covariates))
