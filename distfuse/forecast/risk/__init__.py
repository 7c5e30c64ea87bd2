"""Forecasts from the docks' status: the risk of running empty or full, the demand that this hides, and what to move."""
