"""Choosing the radius and the penalties by cross-validation on Ray Tune. `crossval` is the entry point."""
