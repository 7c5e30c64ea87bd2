"""Forecasts for the docks: arrivals, the net flow, and the stock that a station needs to last the day."""
