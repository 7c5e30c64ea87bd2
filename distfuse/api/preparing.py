"""`prepare`, the public function that turns an operator's files into a dataset."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from distfuse.api.parameters import options_among
from distfuse.api.wording import for_python
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError
from distfuse.options import PrepareOptions, as_list


@for_python
def prepare(
    trips: PathLike | Sequence[PathLike] | None,
    out: PathLike | None = None,
    *,
    stations: Any = None,
    covariates: Any = (),
    status: Any = (),
    step: Any = None,
    arrivals: bool = False,
    vehicles: str | None = None,
    where: Sequence[str] = (),
    dry_run: bool = False,
    append: bool = False,
    undo: bool = False,
    force: bool = False,
    until: Any = None,
    start: Any = None,
    end: Any = None,
    exclude_days: Sequence[Any] = (),
    shutdown: Sequence[Any] = (),
    from_first_trip: bool = False,
    time_column: str | None = None,
    date_column: str | None = None,
    station_column: str | None = None,
    count_column: Sequence[str] = (),
    end_time_column: str | None = None,
    end_date_column: str | None = None,
    end_station_column: str | None = None,
    status_column: Sequence[str] = (),
    not_renting: Sequence[str] = (),
    trip_timezone: Sequence[str] = (),
    status_timezone: Sequence[str] = (),
    address: str | None = None,
    launch_timeout: float = 900,
    id_column: str | None = None,
    name_column: str | None = None,
    lat_column: str | None = None,
    lon_column: str | None = None,
    capacity_column: str | None = None,
    opened_column: str | None = None,
    closed_column: str | None = None,
    exposure_column: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    covariate: Sequence[str] = (),
    covariate_time_column: str | None = None,
    covariate_timezone: Sequence[str] = (),
    missing_values: Sequence[str] = (),
    fill: Sequence[str] = (),
    combine: Sequence[str] = (),
    sites: Sequence[str] = (),
    hour_ending: Sequence[str] = (),
    per_day: Sequence[str] = (),
) -> dict[str, Any]:
    """Turn an operator's trip files, or its docks' status, into a dataset, as `distfuse prepare` does.

    Parameters
    ----------
    trips : path, list of paths or None
        Files, folders or patterns of CSV, xlsx, parquet or JSON, which may be packed. With None, the trips are
        estimated from `status`.
    out : path, optional
        The dataset's folder, local or in S3. Only a `dry_run` needs none.
    stations : path, optional
        The station table: CSV, workbook, parquet, or JSON such as GBFS.
    covariates : path or list of paths, optional
        A daily or hourly file, such as the weather. May be repeated.
    status : path or list of paths, optional
        The stations' bicycles and free docks: a folder from `collect`, saved GBFS files, or a table. May be repeated.
    step : str or timedelta, optional
        The time that one count covers, from 5min to 1d. By default 1h.
    arrivals : bool, default False
        Count where and when trips end, on the departures' stations and days.
    vehicles : {"electric", "classic"}, optional
        Count only this kind of bicycle, in the status and in the trips.
    where : str or list of str, optional
        Count only the trips or totals that have this value, as in member_casual=member. May be repeated: a row must
        match every column, and any of the values that are given for one column.
    dry_run : bool, default False
        Show how the files are understood, with any warnings, and write nothing.
    append : bool, default False
        Add the files to the dataset, with the options that it was made with.
    undo : bool, default False
        Take back the dataset's last append. It may be repeated.
    force : bool, default False
        Append files even if they seem to be of another city.
    until : str or datetime, optional
        The counts are complete up to this local time, or now. By default the trips show where they end.
    start : str or date, optional
        The first day to keep.
    end : str or date, optional
        The last day to keep.
    exclude_days : list of str or dates, optional
        Days to leave out; DAY..DAY is a range.
    shutdown : str or list of str, optional
        The system was really shut, so believe its zeros: a DAY, or FIRST..LAST as days or times. May be repeated.
    from_first_trip : bool, default False
        Treat the hours before a station's first trip as unobserved.
    time_column : str, optional
        The column with a trip's start time, or its hour if the date stands apart.
    date_column : str, optional
        The column with a trip's date, if that stands apart.
    station_column : str, optional
        The column with a trip's start station.
    count_column : str or list of str, optional
        The column with the count, in files of totals; or none, if each row is one trip. Repeat it to add several, such
        as two directions.
    end_time_column : str, optional
        The column with a trip's end time, for arrivals.
    end_date_column : str, optional
        The column with a trip's end date, if that stands apart.
    end_station_column : str, optional
        The column with a trip's end station.
    status_column : str or list of str, optional
        The column of a status table that has a role, such as station, time, bikes, ebikes, docks, capacity or renting.
        Repeat bikes, ebikes or docks to add several columns.
    not_renting : str or list of str, optional
        Further words by which the status says that a station is out of service.
    trip_timezone : str or list of str, optional
        The clock of trip or counter files whose times are not local and do not say so, such as UTC.
    status_timezone : str or list of str, optional
        The same for tables of status.
    address : str, optional
        A Ray cluster, as HOST:PORT or auto. Under `ray job submit` it is the job's.
    launch_timeout : float, default 900
        Give up on a cluster that has had too few CPUs for this many seconds.
    id_column : str, optional
        The column with the id in the station table.
    name_column : str, optional
        The column with a station's name.
    lat_column : str, optional
        The column with the latitude, or both coordinates.
    lon_column : str, optional
        The column with the longitude.
    capacity_column : str, optional
        The column with the capacity.
    opened_column : str, optional
        The column with the day on which a station opened, or will.
    closed_column : str, optional
        The column with the day from which a station is closed.
    exposure_column : str, optional
        The column with a station's exposure, if it is not called population or the like.
    timezone : str, optional
        The city's zone, such as America/New_York. Zoned stamps need it.
    date_order : {"day-first", "month-first"}, optional
        For files that leave it in doubt.
    encoding : str, optional
        For text whose encoding is not detected, such as cp1250.
    covariate : str or list of str, optional
        NAME=COLUMN, NAME=COLUMN>X for yes or no, or NAME=COLUMN:CUTS[:LABELS] for classes. May be repeated. By default
        every column is used as it is.
    covariate_time_column : str, optional
        The column with the time in a covariates file.
    covariate_timezone : str or list of str, optional
        The clock of a covariates file: a zone, UTC, UTC-5, LST for standard time all year, or local.
    missing_values : str or list of str, optional
        Codes for 'no value': for one covariate, `counts`, or all.
    fill : str or list of str, optional
        For gaps: zero, previous, interpolate, or drop the hours.
    combine : str or list of str, optional
        For several sites or readings in an hour: mean, max, min or sum.
    sites : str or list of str, optional
        Use only these rows of a covariates file.
    hour_ending : str or list of str, optional
        Covariates stamped at the end of their hour, or all; `counts` for totals.
    per_day : str or list of str, optional
        Covariates to combine over each whole day, or all.

    Returns
    -------
    dict
        `trips_read`, `trips_counted`, the others under `dropped` by their reason, the numbers of `stations` and
        `days`, and `until` when the counts are complete. With `status`, that key has the same for its reports.
        `alerts` lists what needs a person, each with its `code` and `message`.

    Examples
    --------
    >>> import distfuse
    >>> import pandas as pd
    >>> times = ["2024-05-14 08:03", "2024-05-14 08:41", "2024-05-14 09:12"]
    >>> trips = pd.DataFrame({"started_at": times, "start_station_id": ["A", "B", "A"]})
    >>> trips.to_csv("trips.csv", index=False)
    >>> account = distfuse.prepare("trips.csv", "city", until="2024-05-14 10:00")
    >>> account["trips_counted"], account["stations"]
    (3, 2)
    """
    from distfuse.distributed.placement import cluster_address
    from distfuse.ingest.datasets.prepare import NOWHERE, prepare_dataset

    options = options_among(locals(), PrepareOptions)
    if not isinstance(trips, str | os.PathLike | list | tuple | set | Iterator | None):
        raise InputError(f"trips is a {type(trips).__name__}. Write it to a file, and give the path or a list of them.")
    if out is None and (append or undo or not dry_run):
        raise InputError("The dataset's folder is missing. Give it with --out.")
    run = partial(prepare_dataset, as_list(trips), NOWHERE if out is None else Location.of(out), options)
    if address is None and cluster_address(None) is None:
        return run()

    from distfuse.distributed.cluster import connect
    from distfuse.distributed.tasks import map_files

    with connect(address, 0, launch_timeout) as cluster:
        return run(partial(map_files, cluster))
