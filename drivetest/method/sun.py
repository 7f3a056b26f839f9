"""Day and night, which part the ground wave from the sky wave at MF and HF."""

import numpy as np

from drivetest.method.arrays import Bools, Floats

_J2000_S = 946_728_000
_HORIZON_DEG = -0.833  # of the sun's centre at sunrise, with refraction


def is_day(utc_s: Floats, lon: float, lat: float) -> Bools:
    """Whether the sun is up, by the Astronomical Almanac's formulas of low precision."""
    days = (utc_s - _J2000_S) / 86_400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(
        280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    tilt, north = np.radians(23.439), np.radians(lat)
    ascension = np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic))
    declination = np.arcsin(np.sin(tilt) * np.sin(ecliptic))
    hour_angle = np.radians(280.46062 + 360.98564737 * days + lon) - ascension
    height = np.sin(north) * np.sin(declination)
    height += np.cos(north) * np.cos(declination) * np.cos(hour_angle)
    return np.asarray(height > np.sin(np.radians(_HORIZON_DEG)))
