"""The reports and files of the `forecast` and `backtest` commands."""
