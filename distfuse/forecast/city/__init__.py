"""The level of demand in the whole city, as a linear state-space model of the log of its hourly totals.

`observation` and `transition` are the model's two equations, `kalman` is its filter, and `estimation` chooses its
variances. `series` makes the days that the filter takes.
"""
