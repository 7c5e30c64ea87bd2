"""Turning files of readings, such as the weather, into a value of each covariate for each hour."""
