"""Which day is which: weekdays, holidays, a city's weekend and its events, and the layouts of both models."""
