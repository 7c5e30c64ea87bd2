"""One solve of the paper's step 1.1 by R's glmnet. The paper makes many such calls in every fit."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.objective import Counts
from benchmarks.rivals.design import design_matrix

SCRIPT = """
suppressMessages(library(glmnet))
read <- function(name, what, size) readBin(name, what, file.size(name) / size, size)
z <- read("z", "double", 8)
penalised <- read("penalised", "double", 8)
x <- sparseMatrix(i = read("i", "integer", 4), p = read("p", "integer", 4), x = read("x", "double", 8),
                  dims = c(length(z), length(penalised)), index1 = FALSE)
cat(system.time(glmnet(x, z, lambda = 1.12e-5, penalty.factor = penalised, intercept = FALSE,
                       standardize = FALSE, thresh = 1e-11))[["elapsed"]])
"""


def seconds(counts: Counts) -> float:
    """The first IRLS step: rho is 1, and a row's weight is its station's mean count. Only the solve is timed."""
    if not shutil.which("Rscript"):
        raise SystemExit("The baseline needs R's glmnet. On Debian: apt-get install r-cran-glmnet")
    (matrix, penalised), hours = design_matrix(counts), counts.y.shape[1]
    mean = np.repeat(np.maximum(counts.y.mean(axis=1), 1e-3), hours)
    working = np.log(mean / np.repeat(counts.capacity, hours)) + counts.y.ravel() / mean - 1
    pull = sparse.eye(matrix.shape[1] - counts.independent_terms.shape[1], matrix.shape[1])
    extended = sparse.vstack([sparse.diags(np.sqrt(mean)) @ matrix, pull], format="csc")
    arrays = {
        "i": extended.indices.astype(np.int32),
        "p": extended.indptr.astype(np.int32),
        "x": extended.data,
        "z": np.r_[np.sqrt(mean) * working, np.zeros(pull.shape[0])],
        "penalised": penalised,
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            values.tofile(Path(folder, name))
        Path(folder, "step.R").write_text(SCRIPT)
        return float(subprocess.run(["Rscript", "step.R"], cwd=folder, check=True, stdout=subprocess.PIPE).stdout)
