"""Routes from OR-Tools, which chooses the stops and their order, but must take the amounts of the list of moves.

It runs in a process of its own, since its compiled libraries clash with those of other solvers.
"""

import json
import subprocess
import sys
from typing import Any

SCALE = 100  # OR-Tools counts in whole numbers


def routes(**problem: Any) -> list[list[int]]:
    """Return each van's stops, as positions among the `changes`. The depot is the last of the places in `drive`."""
    command = [sys.executable, __file__]
    return json.loads(
        subprocess.run(command, input=json.dumps(problem), text=True, capture_output=True, check=True).stdout
    )


def _solve(
    drive: list[list[float]],
    at_stop: list[float],
    changes: list[int],
    saved: list[float],
    vans: int,
    capacity: int,
    minutes: float,
    seconds: float,
) -> list[list[int]]:
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    depot = len(changes)
    indices = pywrapcp.RoutingIndexManager(depot + 1, vans, depot)
    model = pywrapcp.RoutingModel(indices)
    # The vans need not return, so the way to the depot is free.
    times = [
        [round(SCALE * (stop + way)) for way in [*row[:depot], 0]]
        for row, stop in zip(drive, [*at_stop, 0], strict=True)
    ]
    time = model.RegisterTransitMatrix(times)
    model.SetArcCostEvaluatorOfAllVehicles(time)
    model.AddDimension(time, 0, round(SCALE * minutes), True, "time")
    load = model.RegisterUnaryTransitVector([*(-change for change in changes), 0])
    model.AddDimension(load, 0, capacity, True, "load")
    for stop, trips in enumerate(saved):
        model.AddDisjunction([indices.NodeToIndex(stop)], round(SCALE * 200 * trips))

    settings = pywrapcp.DefaultRoutingSearchParameters()
    settings.first_solution_strategy = routing_enums_pb2.FirstSolutionStrategy.PARALLEL_CHEAPEST_INSERTION
    settings.local_search_metaheuristic = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    settings.time_limit.FromMilliseconds(round(1000 * seconds))
    solution = model.SolveWithParameters(settings)

    found: list[list[int]] = [[] for _ in range(vans)]
    for van, route in enumerate(found if solution else []):
        index = solution.Value(model.NextVar(model.Start(van)))
        while not model.IsEnd(index):
            route.append(indices.IndexToNode(index))
            index = solution.Value(model.NextVar(index))
    return found


if __name__ == "__main__":
    print(json.dumps(_solve(**json.load(sys.stdin))))
