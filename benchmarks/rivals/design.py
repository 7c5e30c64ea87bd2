"""The sparse design matrix that general solvers need: levels, shared effects, interactions, then the terms."""

import numpy as np
from scipy import sparse

from benchmarks.objective import Counts

SHARED = 29


def design_matrix(counts: Counts) -> tuple[sparse.csc_matrix, np.ndarray]:
    """The matrix, with a row for each station and hour, and which of its columns are interactions."""
    size, hours = counts.y.shape
    calendar = sparse.csr_matrix(np.hstack([np.eye(24)[counts.hour, 1:], np.eye(7)[counts.weekday, 1:]]))
    each, every, terms = sparse.identity(size), np.ones((size, 1)), counts.independent_terms.to_numpy()
    blocks = [(each, np.ones((hours, 1))), (every, calendar), (each, calendar), (every, terms)]
    matrix = sparse.hstack([sparse.kron(*block, format="csr") for block in blocks], format="csc")
    return matrix, np.repeat([0.0, 1.0, 0.0], [size + SHARED, size * SHARED, terms.shape[1]])
