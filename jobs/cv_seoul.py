"""Cross-validate with the paper's grid for Seoul: 6 folds x 4 radii x 10 lambda_n x 5 lambda_h = 1,200 fits."""

from math import exp

from distfuse.cli.jobs import log_spaced, run_job

if __name__ == "__main__":
    run_job(
        __doc__,
        stations=1505,
        days=57,
        out="runs/seoul",
        radius=[375, 750, 1500, 3000],
        lambda_per_row=[1.12e-5],
        lambda_n=log_spaced(exp(-1), 1, 10),
        lambda_h=log_spaced(8, 12, 5),
    )
