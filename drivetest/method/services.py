"""What the broadcasting standards ask of each service (GB/T 14109 9, MF/HF 3.1 and 5.2)."""

from dataclasses import dataclass
from typing import Literal

Service = Literal["fm", "tv-vision", "tv-sound", "mf", "hf"]
Role = Literal["wanted", "interference"]

GBT_14109, MF_HF = "GB/T 14109", "MF/HF"
VISION_PEAK_OVER_AVERAGE_DB = 6.0  # GB/T 14109 9.1 a
STATION_MARGIN_DB = 20.0  # over the background, GB/T 14109 7.1 b
LOW_MAST_M = 4.0  # GB/T 14109 8.2
LOW_BAND_HEIGHT_M = 1.5  # below 30 MHz, SRMC 5.4.2
SAME_HEIGHT_M = 0.25  # how far a mast may be from a standard height
MF_HF_BANDWIDTH_TOLERANCE_HZ = 100.0  # MF/HF 3.1 d


@dataclass(frozen=True)
class ServiceRules:
    standard: str
    band_hz: tuple[int, int]
    detector: Literal["average", "peak"]
    bandwidth_hz: float  # the least in GB/T 14109, the only one in MF/HF
    least_rate_hz: float = 0.0


_VHF_UHF_HZ = (30_000_000, 1_000_000_000)
SERVICES: dict[Service, ServiceRules] = {
    "fm": ServiceRules(GBT_14109, _VHF_UHF_HZ, "average", 120e3),
    "tv-vision": ServiceRules(GBT_14109, _VHF_UHF_HZ, "peak", 120e3),
    "tv-sound": ServiceRules(GBT_14109, _VHF_UHF_HZ, "average", 120e3),
    "mf": ServiceRules(MF_HF, (526_500, 1_606_500), "average", 5e3, least_rate_hz=1 / 60),
    "hf": ServiceRules(MF_HF, (2_200_000, 30_000_000), "average", 5e3, least_rate_hz=10 / 60),
}


def quoted_percentiles(service: Service | None, role: Role | None) -> tuple[int, ...]:
    """The percentages that a result is quoted at (GB/T 14109 9.2 a, MF/HF 6.2, SRMC 7.2)."""
    if role == "interference":
        return (10, 1)
    tv_or_fm = SERVICES[service].standard == GBT_14109 if service else role == "wanted"
    return (50, 90) if tv_or_fm else (10, 50, 90)
