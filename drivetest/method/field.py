"""From a reading to a field strength (SRMC 7.1)."""

from drivetest.method.arrays import Bools, Numeric, lg

LOWEST_HZ = 9_000
HIGHEST_HZ = 3_000_000_000
DBM_TO_DBUV = 107.0  # in 50 Ω
DBD_TO_DBI = 2.15

# SRMC 5.4.2
HEIGHT_CORRECTED_FROM_HZ = 30_000_000
STANDARD_HEIGHT_M = 10.0
LOWEST_VEHICLE_HEIGHT_M = 6.0

NEAR_NOISE_DB = 6.0  # SRMC 5.2.2
WARM_UP_S = 30 * 60  # SRMC 6.1.1


def field_strength_dbuvm(
    level_dbuv: Numeric, *, antenna_factor_db_m: Numeric, cable_loss_db: Numeric
) -> Numeric:
    """E = K + L + V (SRMC 7.1.1, formula 2)."""
    return level_dbuv + antenna_factor_db_m + cable_loss_db


def dbm_to_dbuv(level_dbm: Numeric) -> Numeric:
    """V = P + 107, which turns formula (2) into formula (3) (SRMC 7.1.1)."""
    return level_dbm + DBM_TO_DBUV


def antenna_factor_db_m(gain_dbi: Numeric, frequency_hz: Numeric) -> Numeric:
    """K = −29.77 − G + 20 lg f, with f in MHz (SRMC 7.1.1, formula 4)."""
    return -29.77 - gain_dbi + 20 * lg(frequency_hz / 1e6)


def height_correction_db(height_m: float) -> float:
    """δ = 20 lg(10/h), added from 30 to 3000 MHz (SRMC 7.1.2, formula 5)."""
    return 20 * lg(STANDARD_HEIGHT_M / height_m)


def near_noise(field_dbuvm: Numeric, ambient_dbuvm: float) -> bool | Bools:
    """Whether a signal is not more than 6 dB above the ambient level (SRMC 5.2.2)."""
    return field_dbuvm <= ambient_dbuvm + NEAR_NOISE_DB


def threshold_near_noise(threshold_dbuvm: float | None, ambient_dbuvm: float | None) -> bool:
    """Whether a threshold is less than 6 dB above the ambient level, and so gets no verdict."""
    if threshold_dbuvm is None or ambient_dbuvm is None:
        return False
    return round(threshold_dbuvm - ambient_dbuvm, 9) < NEAR_NOISE_DB
