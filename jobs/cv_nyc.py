"""Cross-validate with the paper's grid for New York: 6 folds x 4 radii x 10 lambda_n x 3 lambda_h = 720 fits."""

from math import exp

from distfuse.cli.jobs import log_spaced, run_job

if __name__ == "__main__":
    run_job(
        __doc__,
        stations=795,
        days=60,
        out="runs/nyc",
        radius=[375, 750, 1500, 3000],
        lambda_per_row=[1.12e-5],
        lambda_n=log_spaced(exp(-2), exp(1), 10),
        lambda_h=log_spaced(exp(1.386), exp(2.649), 3),
    )
