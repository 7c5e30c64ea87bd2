"""Converting written times to the city's wall clock, and deciding which hours a dataset covers."""
