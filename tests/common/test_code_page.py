import pytest

from drivetest.common.code_page import LOOKALIKES


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("cp936", "-3 dBμV/m, 2 km2, 40 λ, 海"),
        ("cp1252", "-3 dBµV/m, 2 km², 40 lambda, ?"),
        ("ascii", "-3 dBuV/m, 2 km2, 40 lambda, ?"),
    ],
)
def test_a_letter_that_the_code_page_lacks_gets_a_lookalike(encoding, shown):
    text = "−3 dBµV/m, 2\u202fkm², 40 λ, 海"
    assert text.encode(encoding, LOOKALIKES).decode(encoding) == shown
