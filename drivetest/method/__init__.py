"""The standards' formulas, as pure functions. The names in `__all__` are public."""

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
from drivetest.method.statistics import exceeded_dbuvm, location_probability

__all__ = [
    "antenna_factor_db_m",
    "bin_length_m",
    "dbm_to_dbuv",
    "exceeded_dbuvm",
    "field_strength_dbuvm",
    "height_correction_db",
    "local_mean_dbuvm",
    "location_probability",
    "mark_spacing_m",
    "revisit_time_s",
    "speed_limit_kmh",
    "wavelength_m",
]
