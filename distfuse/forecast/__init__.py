"""The model that forecasts trips. docs/forecaster.md has the method.

A forecast is a station's profile, times the city's level, times ratios that follow the station's recent counts. `fit`
estimates those from a history, `update` takes in new counts, and `prediction` puts them together.
"""
