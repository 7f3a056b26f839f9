"""Urban radio noise: where, when and how long GB/T 15658 measures."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime, tzinfo
from typing import Literal

import numpy as np

from drivetest.common.language import N_, _
from drivetest.method.arrays import Bools, Floats

Purpose = Literal["census", "protected", "artery"]  # 6.1, 6.2, 6.3.2

BAND_HZ = (150_000, 1_000_000_000)  # 1
ROD_BELOW_HZ = 30_000_000  # 5.5.1
ANTENNA_HEIGHT_M = (2.5, 3.5)  # 5.5.2
FREQUENCIES_HZ = (
    500_000, 5_000_000, 45_000_000, 150_000_000, 450_000_000, 800_000_000, 900_000_000,
)  # fmt: skip
FREQUENCY_TOLERANCE = 0.10  # 5.6.1
SWEEP_VARIATION_DB = 12.0  # 5.6.3
MEASURING_S = 8 * 60  # 5.7
RATE_HZ = (2.0, 10.0)  # 5.7.3
READING_SHARE = 0.8  # of the sampling interval, so that no pulse is missed
LEAST_READING_SHARE = 0.5
GRID_SIDES_M = (500.0, 1000.0)  # 6.1.2
GRID_TOLERANCE = 0.25
PROTECTED_DISTANCE_M, PROTECTED_TOLERANCE_M = 30.0, 10.0  # 6.2.1
PROTECTED_SIDE_M = 500.0
FEWEST_FREQUENCIES = 4  # 6.2.2
ARTERY_DISTANCE_M, ARTERY_TOLERANCE_M = 10.0, 5.0  # 6.3.2.1
CENSUS_HOURS = ((7.5, 12.0), (13.5, 18.0))  # 7.1
POOLED_WITHIN_S = 2 * 3600  # 7.3
DAY_FREQUENCY_HZ = 45_000_000  # 7.4

# 6.1.1, then the two surveys that know no kinds of area.
AREA_NAMES = {
    "industrial": N_("industrial"),
    "commercial": N_("commercial"),
    "residential": N_("residential"),
    "suburban": N_("suburban"),
    "protected": N_("protected object"),
    "artery": N_("traffic artery"),
}
CENSUS_AREAS = tuple(AREA_NAMES)[:4]
_SPELLINGS = {
    "industrial": "industrial|industry|工业|工業",
    "commercial": "commercial|business|商业|商業",
    "residential": "residential|居住|居民|住宅",
    "suburban": "suburban|suburbs?|郊|市郊|城郊",
    "protected": "protected(?: object)?|保护(?:对象|地域)",
    "artery": "(?:traffic[ _-]?)?artery|traffic|交通干线|交通",
}


def area_kind(written: str) -> str | None:
    """The key of AREA_NAMES that `written` spells, as "Industrial area" and "工业区" do."""
    word = unicodedata.normalize("NFKC", written).partition(":")[0].strip().lower()
    for kind, spellings in _SPELLINGS.items():
        if re.fullmatch(f"(?:{spellings})(?:区|區| area| zone| district)?", word):
            return kind
    return None


def area_of(written: str, purpose: Purpose) -> str:
    """An area's one spelling: a kind, "artery: Ring Road", or the user's own word."""
    kind = area_kind(written)
    name = re.split("[:：]", written, maxsplit=1)[-1].strip()
    if kind and not re.search("[:：]", written):
        name = ""
    if kind not in ("protected", "artery"):
        if purpose == "census":
            return kind or written.strip()
        kind = purpose
    return f"{kind}: {name}" if name else str(kind)


def purpose_of(area: str) -> Purpose:
    """Whose rules hold in an area that `area_of` named."""
    kind = area.partition(":")[0]
    return "protected" if kind == "protected" else "artery" if kind == "artery" else "census"


def area_label(area: str) -> str:
    """An area that `area_of` named, in the reader's language."""
    kind, colon, name = area.partition(":")
    if kind in AREA_NAMES:
        return _(AREA_NAMES[kind]) + colon + name
    return area or _("no area")


def nearest_nominal_hz(frequency_hz: float, nominals_hz: Iterable[int]) -> int | None:
    """The nearest of these frequencies from which `frequency_hz` is within ±10 % (5.6.1)."""
    near = [f for f in nominals_hz if abs(frequency_hz - f) <= FREQUENCY_TOLERANCE * f + 0.5]
    return min(near, key=lambda f: abs(frequency_hz - f), default=None)


def distinct_frequencies(frequencies_hz: Iterable[int]) -> int:
    """Those within ±10 % of a nominal frequency, or 10 % of one another, count as one (5.6.1)."""
    count, reach_hz = 0, 0.0
    for frequency_hz in sorted(nearest_nominal_hz(f, FREQUENCIES_HZ) or f for f in frequencies_hz):
        if frequency_hz > reach_hz:
            count, reach_hz = count + 1, frequency_hz * (1 + FREQUENCY_TOLERANCE) + 0.5
    return count


def local_hour(utc_s: float, zone: tzinfo) -> float:
    local = datetime.fromtimestamp(utc_s, zone)
    return local.hour + local.minute / 60 + (local.second + local.microsecond / 1e6) / 3600


def in_census_hours(hour: Floats) -> Bools:
    """Whether each time of day, in hours, lies in 7:30 to 12:00 or 13:30 to 18:00 (7.1)."""
    spans = [(hour >= start) & (hour <= end) for start, end in CENSUS_HOURS]
    return np.logical_or(*spans)


def hour_correction_db(curve_hour: Floats, curve_db: Floats, hour: Floats) -> Floats:
    """What brings a level at each hour to the curve's mean over the census hours (7.1, 7.4).

    The curve's points are joined by straight lines, also over midnight.
    """
    inside = in_census_hours(curve_hour)
    reference_db = curve_db[inside].mean()
    return np.asarray(reference_db - np.interp(hour, curve_hour, curve_db, period=24))


def clock_time(hour: float) -> str:
    """7.5 as "07:30"."""
    minutes = round(hour * 60) % (24 * 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}"
