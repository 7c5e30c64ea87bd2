"""The search without a grid, against a dense grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.context import Context
from distfuse import FusedLassoCV

DENSE = {
    "radius": [750, 1500, 3000],
    "lambda_l": np.geomspace(0.2, 16.2, 5),
    "lambda_n": np.geomspace(0.004, 2.5, 5),
    "lambda_h": np.geomspace(0.2, 16.2, 5),
}


def run(context: Context) -> Iterator[dict[str, Any]]:
    from distfuse.distributed.cluster import connect

    with connect("local"):
        for city, dataset in list(context.real_cities().items())[:2]:
            # One dense table holds both scores.
            dense = FusedLassoCV(**DENSE, out=context.work / f"dense-{dataset.name}").fit(dataset)
            for metric in ("mspr", "deviance"):
                searched, best = FusedLassoCV(metric=metric).fit(dataset), dense.tables_["grid"][metric].min()
                yield {
                    "city": city,
                    "metric": metric,
                    "dense_fits": len(dense.cv_results_),
                    "dense_score": best,
                    "fits": len(searched.cv_results_),
                    "score": searched.best_score_,
                    "% above dense": 100 * (searched.best_score_ / best - 1),
                    "radius": searched.best_params_["radius"],
                }
