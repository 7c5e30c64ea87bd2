"""From written times to the city's wall clock, and the hours that a dataset covers."""
