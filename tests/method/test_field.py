import numpy as np
import pytest

from drivetest import method
from drivetest.common.errors import InputError
from drivetest.method.curve import Curve
from drivetest.method.flags import Flag, flag_names, parse_flags
from drivetest.method.levels import level_db, level_unit


@pytest.mark.parametrize(("gain_dbi", "mhz", "factor"), [(2.15, 100, 8.08), (6, 900, 23.315)])
def test_formula_4(gain_dbi, mhz, factor):
    assert method.antenna_factor_db_m(gain_dbi, mhz * 1e6) == pytest.approx(factor, abs=5e-4)


@pytest.mark.parametrize(
    ("height_m", "added"), [(6, 4.437), (4, 7.959), (2.5, 12.041), (12, -1.584)]
)
def test_formula_5(height_m, added):
    assert method.height_correction_db(height_m) == pytest.approx(added, abs=5e-4)


def test_formulas_2_and_3():
    level_dbuv = method.dbm_to_dbuv(-70)
    assert (
        method.field_strength_dbuvm(level_dbuv, antenna_factor_db_m=18, cable_loss_db=1.5) == 56.5
    )


@pytest.mark.parametrize(
    ("reading", "written", "level"),
    [(1, "mV", 60), (10, "µV", 20), (1, "W", 30), (100, "amplitude", 40), (100, "power", 20),
     (3, "dB(μV/m)", 3), (-30, "DBW", 0), (1, "V/m", 120)],
)  # fmt: skip
def test_levels_in_any_unit(reading, written, level):
    assert level_db(np.array([reading], dtype=float), level_unit(written))[0] == pytest.approx(
        level
    )


def test_a_linear_reading_of_zero_has_no_level():
    assert np.isnan(level_db(np.array([0.0, -1.0]), "V")).all()


def test_a_table_is_linear_in_db_and_never_extrapolated():
    curve = Curve((10.0, 20.0), (100e6, 200e6), "horn.csv")
    assert curve.value_at(125e6) == 12.5
    assert curve.value_at(200e6) == 20
    with pytest.raises(
        InputError, match=r"201 MHz is outside the table horn\.csv.*100 MHz to 200 MHz"
    ):
        curve.value_at(201e6)


def test_flags_as_text():
    assert flag_names(Flag.SPARSE | Flag.NEAR_NOISE) == "sparse,near_noise"
    assert parse_flags("sparse,near_noise") == 65
    assert flag_names(0) == ""
