"""Backtests: forecasting past weeks from the counts before them, and scoring that beside simpler methods."""
