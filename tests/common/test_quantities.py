import pytest

from drivetest.common.errors import InputError
from drivetest.common.quantities import DECIBELS, DURATION, FIELD, FREQUENCY, LENGTH


@pytest.mark.parametrize(
    ("quantity", "written", "value"),
    [
        (FREQUENCY, "98.5MHz", 98.5e6),
        (FREQUENCY, " 9 KHZ ", 9e3),
        (FREQUENCY, "９００ ＭＨｚ", 9e8),
        (DURATION, "10min", 600),
        (DURATION, "500 µs", 5e-4),
        (LENGTH, "1e1 km", 1e4),
        (DECIBELS, 1.5, 1.5),
        (DECIBELS, "−3 dB", -3),
        (FIELD, "54 dBμV/m", 54),
    ],
)
def test_a_quantity_as_people_type_it(quantity, written, value):
    assert quantity.parse(written) == pytest.approx(value)


@pytest.mark.parametrize(
    ("written", "complaint"),
    [
        (900, "no unit"),
        ("98,5 MHz", "decimal point"),
        ("900 m", "Hz, kHz"),
        ("nan MHz", "Cannot read"),
        ("1e999 MHz", "Cannot read"),
        ("0 Hz", "above zero"),
        (True, "Cannot read"),
    ],
)
def test_a_bad_quantity(written, complaint):
    with pytest.raises(InputError, match=complaint):
        FREQUENCY.positive(written)
