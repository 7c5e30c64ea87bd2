"""`route`, which plans the vans' routes from a forecast."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from distfuse.api.loading import load
from distfuse.api.parameters import options_among
from distfuse.api.wording import for_python
from distfuse.data.folders import own_files
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError, alerts_among, collecting_warnings
from distfuse.options import RouteOptions

if TYPE_CHECKING:
    from distfuse.api.forecasters import DemandForecaster


@for_python
def route(
    forecast: "PathLike | DemandForecaster",
    out: PathLike | None = None,
    *,
    vans: Any = 1,
    van_capacity: int = 20,
    hours: float = 4,
    depot: Any = None,
    returns: bool = True,
    start: Any = None,
    speed: float = 20,
    stop_minutes: float = 2,
    bike_minutes: float = 0.5,
    travel_times: Any = None,
    exclude: Sequence[Any] = (),
    seed: int = 0,
) -> dict[str, Any]:
    """Plan the stops, their order and the bicycles to move that save most trips and returns, as `distfuse route` does.

    Parameters
    ----------
    forecast : path or DemandForecaster
        A forecast's folder or a fitted forecaster, from a dataset with the docks' status.
    out : path, optional
        A folder for the routes and a report. An earlier plan is replaced.
    vans : int, path or table, default 1
        How many vans, or a table with each one's place, load, capacity and shift.
    van_capacity : int, default 20
        The bicycles that a van holds.
    hours : float, default 4
        The length of the shift.
    depot : str or pair of floats, optional
        Where the vans start and end: LAT,LON or a station's id.
    returns : bool, default True
        Whether the vans must be back at the depot when the shift ends.
    start : str or datetime, optional
        When the shift starts, as HH:MM or a local date and time. By default, at the last status.
    speed : float, default 20
        In km/h, along the straight line times 1.3.
    stop_minutes : float, default 2
        The time for each stop.
    bike_minutes : float, default 0.5
        The further time for each bicycle.
    travel_times : path or table, optional
        Your own times: a table with the columns from, to and minutes.
    exclude : list of str, optional
        Stations to leave out.
    seed : int, default 0
        The same input and seed give the same plan.

    Returns
    -------
    dict
        The fields of `distfuse route --json` other than its paths, the `finding` as a list of sentences, the `routes`
        as a frame with a row for each stop, and the `tables` `vans` and `further_vans`.

    Examples
    --------
    >>> import distfuse
    >>> distfuse.simulate("city", stations=10, days=15)
    >>> forecaster = distfuse.DemandForecaster(holidays="KR").fit("city")
    >>> plan = distfuse.route(forecaster, vans=2, depot=forecaster.profiles_.index[0], start="07:00")
    >>> list(plan["routes"].columns[:8])
    ['van', 'stop', 'station_id', 'arrival', 'bring', 'take', 'load', 'saved']
    """
    from distfuse.api.forecasters import DemandForecaster
    from distfuse.docks.routes.plan import plan_routes
    from distfuse.report.routes.folder import ROUTES, write_routes
    from distfuse.report.routes.page import finding

    options = options_among(locals(), RouteOptions)
    if out is not None:
        own_files(Location.of(out), ROUTES)  # refuse a wrong folder before the work
    forecaster = load(forecast) if isinstance(forecast, str | os.PathLike) else forecast
    if not isinstance(forecaster, DemandForecaster) or not forecaster._fitted().risk:
        raise InputError(
            "Routes need a forecast with the docks' status. Make it from a dataset that `prepare --status` has made."
        )
    with collecting_warnings() as warnings:
        plan = plan_routes(forecaster._docks(), options)
    if out is not None:
        write_routes(plan, warnings, Location.of(out))
    return plan.summary | {
        "warnings": list(map(str, warnings)),
        "alerts": alerts_among(warnings),
        "finding": finding(plan),
        "routes": forecaster._for_caller(plan.stops),
        "tables": {"vans": plan.by_van, "further_vans": plan.by_fleet_size},
    }
