"""distfuse, cold: the time covers the reduction of the rows, the graph and the solve."""

from pathlib import Path
from typing import Any

import numpy as np

import distfuse
from benchmarks.objective import Answer


def solve(dataset: Path, holdout_days: int, **point: Any) -> Answer:
    """The median time of 25 fits, since a few would all fall into one slow or fast spell of the machine."""
    fits = [distfuse.FusedLasso(**point, holdout_days=holdout_days).fit(dataset) for _ in range(25)]
    x = fits[0].profiles_.to_numpy()
    seconds = float(np.median([fit.summary()["seconds"] for fit in fits]))
    return Answer(x[:, :24], x[:, :1] + np.pad(x[:, 24:], ((0, 0), (1, 0))), fits[0].coefficients_, seconds)
