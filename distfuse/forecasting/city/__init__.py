"""The level of the whole network, as a state-space model of its hourly totals."""
