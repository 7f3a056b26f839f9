"""The field of a transmitter in free space."""

from drivetest.method.arrays import Numeric, lg
from drivetest.method.field import DBD_TO_DBI


def free_space_dbuvm(erp_w: float, distance_m: Numeric) -> Numeric:
    """E = √(30 · EIRP) / d, where the ERP is referred to a half-wave dipole."""
    return 120 + 10 * lg(30 * erp_w) + DBD_TO_DBI - 20 * lg(distance_m)
