"""One fit against each rival."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from benchmarks.context import HOLDOUT_DAYS, SEOUL_POINT, Context
from benchmarks.objective import Counts, objective
from benchmarks.rivals import clarabel, glum_lasso, ours

SF_POINT = {"radius": 1500, "lambda_l": 0.9, "lambda_n": 1, "lambda_h": 12}
LASSO_POINT = {"radius": 1500, "lambda_l": 2.85, "lambda_n": 0, "lambda_h": 0}


def run(context: Context) -> Iterator[dict[str, Any]]:
    optima = pd.read_csv(context.data / "optima.csv").set_index(["dataset", "radius", "lambda", "lambda_n", "lambda_h"])
    cases = [
        ("seoul-sim", SEOUL_POINT, "one glmnet step", None),
        ("sf-2014", SF_POINT, "CVXPY with Clarabel", lambda counts: clarabel.solve(counts, **SF_POINT)),
        ("sf-2014", LASSO_POINT, "glum, Lasso-only", lambda counts: glum_lasso.solve(counts, 2.85)),
    ]
    for dataset, point, rival, solve in cases:
        counts, optimum = (
            Counts.read(context.data / dataset, HOLDOUT_DAYS),
            optima["objective"][dataset, *point.values()],
        )
        answer, theirs = ours.solve(context.data / dataset, HOLDOUT_DAYS, **point), solve(counts) if solve else None
        excess = objective(counts, answer, **point) / optimum - 1
        if abs(excess) > 1e-6:
            raise SystemExit(f"The fit of {dataset} is {excess:.1e} from the optimum, so its time does not count.")
        seconds = theirs.seconds if theirs else context.glmnet_seconds
        yield {
            "work": f"{dataset} against {rival}",
            "seconds": answer.seconds,
            "excess": excess,
            "rival_seconds": seconds,
            "rival_excess": objective(counts, theirs, **point) / optimum - 1 if theirs else float("nan"),
            "times_faster": seconds / answer.seconds,
        }
