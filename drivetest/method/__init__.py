"""The standards' formulas, as pure functions. The names in `__all__` are public."""

from drivetest.method.fading import fade_depth_db, fade_rate_hz, is_stable
from drivetest.method.field import (
    antenna_factor_db_m,
    dbm_to_dbuv,
    field_strength_dbuvm,
    height_correction_db,
)
from drivetest.method.mobile import (
    bin_length_m,
    local_mean_dbuvm,
    mark_spacing_m,
    revisit_time_s,
    speed_limit_kmh,
    wavelength_m,
)
from drivetest.method.noise.formulas import (
    lowest_pulse_rate_hz,
    mismatch_limits_db,
    noise_figure_db,
    not_exceeded_db,
    without_self_noise_db,
)
from drivetest.method.site import protection_distance_m
from drivetest.method.statistics import exceeded_dbuvm, location_probability

__all__ = [
    "antenna_factor_db_m",
    "bin_length_m",
    "dbm_to_dbuv",
    "exceeded_dbuvm",
    "fade_depth_db",
    "fade_rate_hz",
    "field_strength_dbuvm",
    "height_correction_db",
    "is_stable",
    "local_mean_dbuvm",
    "location_probability",
    "lowest_pulse_rate_hz",
    "mark_spacing_m",
    "mismatch_limits_db",
    "noise_figure_db",
    "not_exceeded_db",
    "protection_distance_m",
    "revisit_time_s",
    "speed_limit_kmh",
    "wavelength_m",
    "without_self_noise_db",
]
