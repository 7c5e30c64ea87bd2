"""Every option, with its default and its help. The commands, the jobs and the estimators are generated from these."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from distfuse.errors import InputError

METHODS = ("fused", "lasso-only", "full-interaction", "no-interaction")
TOLERANCE = 3e-7
METRICS = ("mspr", "deviance")
HORIZONS = ("week", "day", "hour")
COMPETITORS = ("hour-of-week", "ingarch", "random-forest", "xgboost", "pooled-boosting")
LAUNCH_TIMEOUT = 900

Grid = Sequence[float] | float | None


def as_list(given: Any) -> list:
    """Python callers may give one value where a list is possible."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def option(default: Any, help: str, metavar: str | None = None, **parsing: Any) -> Any:
    """`parsing` tells the command line more: `type`, `choices`, `many` (a comma-separated list), and so on."""
    return field(default=default, metadata={"help": help, "metavar": metavar, **parsing})


def address_option() -> Any:
    return option(None, "A Ray cluster, as HOST:PORT or auto. Under `ray job submit` it is the job's.", "ADDRESS")


def launch_timeout_option() -> Any:
    return option(
        LAUNCH_TIMEOUT, "Give up on a cluster that has had too few CPUs for this many seconds.", "S", type=float
    )


def holidays_option() -> Any:
    return option(None, "Treat these as days off: a code such as US or US-CA, or a file of dates.", "WHICH")


def edges_option() -> Any:
    return option(None, "Your own graph instead of a radius: a table with two columns of station ids.", "FILE")


def run_option() -> Any:
    return option(None, "The run's folder, local or s3://. The same command again resumes it.", "RUN", required=True)


@dataclass(kw_only=True, eq=False)
class Options:
    layers: str = option(
        "paper", "paper: one daily shape, shifted by weekday. day-type: one for working days, one for days off.", "NAME"
    )
    holidays: Any = holidays_option()
    edges: Any = edges_option()
    edge_weight: str | None = option(None, "The column of the edges that has their weights.", "NAME")
    exposure: str | None = option(
        None,
        "The column of the stations or the counts, such as a population, to which counts are in proportion.",
        "NAME",
    )
    tolerance: float | None = option(
        None,
        f"Stop every fit this close to the minimum, as a share of it. By default {TOLERANCE:g}, "
        "and less strict for the losing points of a large grid.",
        "X",
        type=float,
    )
    max_iterations: int = option(5000, "Give up on a fit after this many iterations.", "N", type=int)
    shards: int | None = option(
        None, "Ray actors for each fit, or 0 for none. By default, whichever is faster.", "N", type=int
    )
    address: str | None = address_option()
    launch_timeout: float = launch_timeout_option()


@dataclass(kw_only=True, eq=False)
class FitOptions(Options):
    radius: float | None = option(None, "Stations closer than this many metres are neighbours.", "M", type=float)
    lambda_l: float | None = option(
        None, "Lasso weight on deviations from the shared profile.", "X", type=float, flag="lambda"
    )
    lambda_per_row: float | None = option(
        None, "The Lasso weight per training row, as in the paper; --lambda overrides it.", "X", type=float
    )
    lambda_n: float | None = option(None, "Weight on differences between neighbours.", "X", type=float)
    lambda_h: float | None = option(None, "Weight on steps between hours.", "X", type=float)
    method: str = option("fused", "lasso-only takes lambda alone; the last two take no penalty.", choices=METHODS)
    holdout_days: int = option(0, "Leave out this many last days, and score them.", "N", type=int)
    threads: int | None = option(None, "By default, one for each core. The answer is the same.", "N", type=int)


@dataclass(kw_only=True, eq=False)
class SearchOptions(Options):
    radius: Grid = option(None, "Radii in metres. Any list left out is searched for.", "LIST", type=float, many=True)
    lambda_l: Grid = option(None, "Lasso weights.", "LIST", type=float, many=True, flag="lambda")
    lambda_per_row: Grid = option(
        None, "Lasso weights per training row, as in the paper; --lambda overrides them.", "LIST", type=float, many=True
    )
    lambda_n: Grid = option(None, "Network weights.", "LIST", type=float, many=True)
    lambda_h: Grid = option(None, "Hour weights.", "LIST", type=float, many=True)
    metric: str = option("mspr", "The fold score to minimise.", choices=METRICS)
    folds: Any = option(6, "How many folds, or your own: a table with `day` and `fold`.", "N|FILE")
    holdout_days: int = option(7, "Keep this many last days out of the search, and score them.", "N", type=int)
    out: Any = run_option()


@dataclass(kw_only=True, eq=False)
class StudyOptions(SearchOptions):
    competitors: Sequence[str] = option(
        COMPETITORS,
        "The other forecasters to compare with, or none.",
        "LIST",
        choices=(*COMPETITORS, "none"),
        many=True,
    )


@dataclass(kw_only=True, eq=False)
class ForecasterOptions:
    holidays: Any = holidays_option()
    events: Any = option(
        None,
        "Your own events and periods, past and future: a table with `event`, `start`, and if you wish `end`, "
        "`station_id` and `factor`.",
        "FILE",
    )
    edges: Any = edges_option()
    interval: float = option(0.9, "The bounds hold the count with this probability.", "P", type=float)
    quantiles: Sequence[float] = option(
        (), "Add these, such as 0.1,0.5, as q0.1 and q0.5.", "LIST", type=float, many=True
    )
    confidence: float = option(
        0.9, "With arrivals: the chance that a station's bicycles, or its free docks, last the day.", "P", type=float
    )
    address: str | None = address_option()
    launch_timeout: float = launch_timeout_option()


@dataclass(kw_only=True, eq=False)
class ForecastOptions(ForecasterOptions):
    days: int | None = option(None, "Forecast this many times 24 hours; by default 7.", "N", type=int)
    hours: int | None = option(None, "Forecast this many hours instead.", "N", type=int)
    shards: int = option(0, "Keep the rows on this many Ray actors, if one node cannot hold them.", "N", type=int)


@dataclass(kw_only=True, eq=False)
class BacktestOptions(ForecasterOptions):
    horizon: str = option(
        "week", "Forecast each hour from its week's first midnight, its day's, or its own start.", choices=HORIZONS
    )
    weeks: Any = option(
        None, "The first day of each week to replay. By default, the last four weeks.", "LIST", many=True
    )
    competitors: Sequence[str] = option(
        ("boosted",), "What to compare with beside the four-week mean.", "LIST", choices=("boosted", "none"), many=True
    )
    out: Any = run_option()


@dataclass(kw_only=True, eq=False)
class ScoreOptions:
    start: Any = option(None, "Score only the forecasts that were issued from this day on.", "DAY", flag="from")
    end: Any = option(None, "Score only those that were issued up to this day.", "DAY", flag="to")
    hours: int | None = option(None, "Score only this many first hours of each forecast.", "N", type=int)


@dataclass(kw_only=True, eq=False)
class RouteOptions:
    vans: Any = option(1, "How many vans, or a table with each one's place, load, capacity and shift.", "N|FILE")
    van_capacity: int = option(20, "The bicycles that a van holds.", "N", type=int)
    hours: float = option(4, "The length of the shift.", "H", type=float)
    depot: Any = option(None, "Where the vans start and end: LAT,LON or a station's id.", "PLACE")
    returns: bool = option(
        True, "Whether the vans must be back at the depot when the shift ends.", type=bool, flag="return"
    )
    start: Any = option(
        None, "When the shift starts, as HH:MM or a local date and time. By default, at the last status.", "TIME"
    )
    speed: float = option(20, "In km/h, along the straight line times 1.3.", "KMH", type=float)
    stop_minutes: float = option(2, "The time for each stop.", "M", type=float)
    bike_minutes: float = option(0.5, "The further time for each bicycle.", "M", type=float)
    travel_times: Any = option(None, "Your own times: a table with the columns from, to and minutes.", "FILE")
    exclude: Sequence[Any] = option((), "Stations to leave out.", "LIST", many=True)
    seed: int = option(0, "The same input and seed give the same plan.", "N", type=int)


@dataclass(kw_only=True, eq=False)
class SimulateOptions:
    stations: int = option(100, "How many stations, at about Seoul's density.", "N", type=int)
    days: int = option(57, "How many days.", "N", type=int)
    seed: int = option(0, "The same seed gives the same city.", "N", type=int)
    station_covariate: bool = option(False, "Add a per-station covariate, `event`.", type=bool)
    status: bool = option(True, "Add the docks' status, as `prepare --status` would.", type=bool)


@dataclass(kw_only=True, eq=False)
class FeedOptions:
    every: float = option(
        60, "Seconds between snapshots. A longer ttl in the feed is obeyed, up to five minutes.", "S", type=float
    )
    header: Sequence[str] = option(
        (),
        "For a feed that needs a key, as in 'Authorization: Bearer KEY'. It is sent only to the URL's own host. "
        "May be repeated, or set in DISTFUSE_FEED_HEADER.",
        "TEXT",
        repeat=True,
    )


@dataclass(kw_only=True, eq=False)
class CollectOptions(FeedOptions):
    once: bool = option(False, "Record one snapshot, and end.", type=bool)


@dataclass(kw_only=True, eq=False)
class UpdateOptions(RouteOptions):
    """What a service's updates go by."""

    trips: str | None = option(
        None, "A folder of trip files, which are taken in as they appear. Without it, trips are estimated.", "FOLDER"
    )
    holidays: Any = holidays_option()
    timezone: str | None = option(None, "The city's time zone, if the feed does not give it.", "ZONE")
    weather: str | None = option(
        None, "Fetch the past and coming weather. Read that service's terms of use first.", choices=["open-meteo"]
    )
    weather_url: str = option(
        "https://api.open-meteo.com/v1/forecast", "Where to ask for it. A key may stand in the query.", "URL"
    )
    thin_after: int | None = option(
        None, "Keep only a snapshot every 15 minutes of the status that is this many days old.", "DAYS", type=int
    )


@dataclass(kw_only=True, eq=False)
class ServerOptions:
    dataset: str | None = option(None, "Start from a copy of this dataset, if the folder has none yet.", "DATASET")
    host: str = option("127.0.0.1", "The address to listen on. Any other needs a token, or --public.", "ADDRESS")
    port: int = option(8080, "The port to listen on. 0 takes any free one.", "N", type=int)
    token: str | None = option(
        None, "A secret of 16 or more characters that every request must give. Or set DISTFUSE_TOKEN.", "TEXT"
    )
    public: bool = option(False, "The data is public, so no token is needed.", type=bool)
    stale_minutes: float = option(15, "Status that is older than this makes the service unhealthy.", "M", type=float)


def _column(what: str) -> Any:
    return option(None, f"The column with {what}.", "NAME")


def _rule(help: str, metavar: str) -> Any:
    return option((), help, metavar, repeat=True)


@dataclass(kw_only=True, eq=False)
class WeatherOptions:
    """How covariates files are read."""

    timezone: str | None = option(None, "The city's zone, such as America/New_York. Zoned stamps need it.", "ZONE")
    date_order: str | None = option(None, "For files that leave it in doubt.", choices=("day-first", "month-first"))
    encoding: str | None = option(None, "For text whose encoding is not detected, such as cp1250.", "NAME")
    covariate: Sequence[str] = _rule(
        "NAME=COLUMN, NAME=COLUMN>X for yes or no, or NAME=COLUMN:CUTS[:LABELS] for classes. May be repeated. "
        "By default every column is used as it is.",
        "RULE",
    )
    covariate_time_column: str | None = _column("the time in a covariates file")
    covariate_timezone: Sequence[str] = _rule(
        "The clock of a covariates file: a zone, UTC, UTC-5, LST for standard time all year, or local.", "[FILE=]ZONE"
    )
    missing_values: Sequence[str] = _rule("Codes for 'no value': for one covariate, `counts`, or all.", "[NAME=]LIST")
    fill: Sequence[str] = _rule("For gaps: zero, previous, interpolate, or drop the hours.", "[NAME=]HOW")
    combine: Sequence[str] = _rule("For several sites or readings in an hour: mean, max, min or sum.", "[NAME=]HOW")
    sites: Sequence[str] = _rule("Use only these rows of a covariates file.", "COLUMN=LIST")
    hour_ending: Sequence[str] = option(
        (), "Covariates stamped at the end of their hour, or all; `counts` for totals.", "LIST", many=True
    )
    per_day: Sequence[str] = option((), "Covariates to combine over each whole day, or all.", "LIST", many=True)


@dataclass(kw_only=True, eq=False)
class ReadingOptions(WeatherOptions):
    """And how station tables are."""

    id_column: str | None = _column("the id in the station table")
    name_column: str | None = _column("a station's name")
    lat_column: str | None = _column("the latitude, or both coordinates")
    lon_column: str | None = _column("the longitude")
    capacity_column: str | None = _column("the capacity")
    opened_column: str | None = _column("the day on which a station opened, or will")
    closed_column: str | None = _column("the day from which a station is closed")
    exposure_column: str | None = _column("a station's exposure, if it is not called population or the like")


STATION_COLUMNS = ("id", "name", "lat", "lon", "capacity", "opened", "closed")  # the roles that those options name


@dataclass(kw_only=True, eq=False)
class PrepareOptions(ReadingOptions):
    stations: Any = option(None, "The station table: CSV, workbook, parquet, or JSON such as GBFS.", "FILE")
    covariates: Any = _rule("A daily or hourly file, such as the weather. May be repeated.", "FILE")
    status: Any = _rule(
        "The stations' bicycles and free docks: a folder from `collect`, saved GBFS files, or a table. "
        "May be repeated.",
        "PATH",
    )
    step: Any = option(None, "The time that one count covers, from 5min to 1d. By default 1h.", "STEP")
    arrivals: bool = option(False, "Count where and when trips end, on the departures' stations and days.", type=bool)
    vehicles: str | None = option(
        None, "Count only this kind of bicycle, in the status and in the trips.", choices=("electric", "classic")
    )
    where: Sequence[str] = _rule(
        "Count only the trips or totals that have this value, as in member_casual=member. May be repeated: a row must "
        "match every column, and any of the values that are given for one column.",
        "COLUMN=VALUE",
    )

    dry_run: bool = option(False, "Show how the files are understood, with any warnings, and write nothing.", type=bool)
    append: bool = option(False, "Add the files to the dataset, with the options that it was made with.", type=bool)
    undo: bool = option(False, "Take back the dataset's last append. It may be repeated.", type=bool)
    force: bool = option(False, "Append files even if they seem to be of another city.", type=bool)
    until: Any = option(
        None, "The counts are complete up to this local time, or now. By default the trips show where they end.", "TIME"
    )
    start: Any = option(None, "The first day to keep.", "DAY", flag="from")
    end: Any = option(None, "The last day to keep.", "DAY", flag="to")
    exclude_days: Sequence[Any] = option((), "Days to leave out; DAY..DAY is a range.", "LIST", many=True)
    shutdown: Sequence[Any] = _rule(
        "The system was really shut, so believe its zeros: a DAY, or FIRST..LAST as days or times. May be repeated.",
        "PERIOD",
    )
    from_first_trip: bool = option(False, "Treat the hours before a station's first trip as unobserved.", type=bool)

    time_column: str | None = _column("a trip's start time, or its hour if the date stands apart")
    date_column: str | None = _column("a trip's date, if that stands apart")
    station_column: str | None = _column("a trip's start station")
    count_column: Sequence[str] = _rule(
        "The column with the count, in files of totals; or none, if each row is one trip. "
        "Repeat it to add several, such as two directions.",
        "NAME",
    )
    end_time_column: str | None = _column("a trip's end time, for arrivals")
    end_date_column: str | None = _column("a trip's end date, if that stands apart")
    end_station_column: str | None = _column("a trip's end station")
    status_column: Sequence[str] = _rule(
        "The column of a status table that has a role, such as station, time, bikes, ebikes, docks, capacity or "
        "renting. Repeat bikes, ebikes or docks to add several columns.",
        "ROLE=NAME",
    )
    not_renting: Sequence[str] = option(
        (), "Further words by which the status says that a station is out of service.", "LIST", many=True
    )
    trip_timezone: Sequence[str] = _rule(
        "The clock of trip or counter files whose times are not local and do not say so, such as UTC.", "[FILE=]ZONE"
    )
    status_timezone: Sequence[str] = _rule("The same for tables of status.", "[FILE=]ZONE")
    address: str | None = address_option()
    launch_timeout: float = launch_timeout_option()


def check_non_negative(name: str, value: object) -> None:
    if not isinstance(value, Real) or not math.isfinite(value) or value < 0:
        raise InputError(f"{name} is {value}, and cannot be negative or other than a number. Give 0 or more.")


def check_share(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} is {value}. Give a share between 0 and 1, such as 0.9.")
