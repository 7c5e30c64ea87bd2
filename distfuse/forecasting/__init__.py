"""Forecasts that follow the seasons: the stations' profiles, times the city's level, times what is recent."""
