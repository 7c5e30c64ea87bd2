"""Speed and accuracy, measured against baselines in the same run. `python -m benchmarks --help` lists them."""
