"""The whole forecaster, trips and docks together: what was fitted, what is forecast from it, and their files."""
