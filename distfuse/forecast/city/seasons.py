"""The terms for the time of year: the length of the day at the city's latitude, and a yearly curve."""

import numpy as np

from distfuse.data.times import HOURS_PER_DAY

YEAR = 365.25
_TILT = np.radians(23.44)
_DECEMBER_SOLSTICE = np.datetime64("1999-12-22")
_FARTHEST_LATITUDE = 64  # nearer the poles, demand does not swing as far as the daylight does


def _orbit_angle(dates: np.ndarray) -> np.ndarray:
    """In radians since a December solstice."""
    return 2 * np.pi * (dates - _DECEMBER_SOLSTICE).astype(float) / YEAR


def daylight_hours(dates: np.ndarray, latitude: float) -> np.ndarray:
    """The length of each day, by the sunrise equation for a circular orbit."""
    declination = -np.arcsin(np.sin(_TILT) * np.cos(_orbit_angle(dates)))
    latitude = np.radians(np.clip(latitude, -_FARTHEST_LATITUDE, _FARTHEST_LATITUDE))
    return HOURS_PER_DAY / np.pi * np.arccos(-np.tan(latitude) * np.tan(declination))


def yearly_waves(dates: np.ndarray, harmonics: int) -> np.ndarray:
    """days x twice the harmonics: the sine and cosine of each, from one cycle a year."""
    angles = np.multiply.outer(_orbit_angle(dates), np.arange(1, harmonics + 1))
    return np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(dates), 2 * harmonics)
