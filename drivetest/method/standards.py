"""The five standards: their short names, and the editions that drivetest follows."""

from drivetest.common.language import N_, _
from drivetest.method.services import GBT_14109, MF_HF

SRMC, GBT_15658, GBT_25003 = "SRMC", "GB/T 15658", "GB/T 25003"
# The texts of SRMC and MF/HF bear neither a number nor a date.
_YEARS = {GBT_14109: 1993, GBT_15658: 1995, GBT_25003: 2010}
TITLES = {
    SRMC: N_(
        "Method of measuring the field strength of radio signals, by the State Radio Monitoring "
        "Center (undated)"
    ),
    GBT_14109: N_("Measurement method of TV and FM broadcasting field strength"),
    MF_HF: N_("Methods of field strength measurements for MF and HF broadcasting (undated)"),
    GBT_15658: N_("Methods of measurement for urban radio noise"),
    GBT_25003: N_(
        "Electromagnetic environment protection requirements and measurement methods for VHF/UHF "
        "band radio monitoring station"
    ),
}


def edition(standard: str) -> str:
    """Its name with its year, such as GB/T 25003—2010."""
    return f"{standard}—{_YEARS[standard]}" if standard in _YEARS else standard


def citation(standard: str) -> str:
    return _("{edition}, {title}", edition=edition(standard), title=_(TITLES[standard]))
