"""Cross-validate with the paper's grid for San Francisco: 5 lambda x 12 lambda_n x 6 lambda_h at each radius."""

from distfuse.cli.jobs import log_spaced, run_job

if __name__ == "__main__":
    run_job(
        __doc__,
        stations=71,
        days=60,
        out="runs/sf",
        radius=[375, 750, 1500, 3000],
        lambda_per_row=log_spaced(1e-5, 1e-3, 5),
        lambda_n=log_spaced(0.1, 4, 12),
        lambda_h=log_spaced(12, 25, 6),
    )
