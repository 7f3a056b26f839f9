"""Finding NMEA 0183 sentences in a byte stream, and reading what one of them says."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from datetime import date
from functools import reduce
from operator import xor

import pynmea2

KNOT_MS = 1852 / 3600
DAY_S = 86_400
MAX_SENTENCE_BYTES = 512  # the standard allows 82; receivers send up to about 200
POSITION_KINDS = ("RMC", "GGA", "GNS", "GLL")

# Binary messages have no line ends, so sentences are searched for rather than split off.
_SENTENCE = re.compile(
    rb"\$([A-Z][A-Z0-9]{2,9},[^$*\x00-\x1f\x7f-\xff]{0,%d})(?:\*([0-9A-Fa-f]{2}))?"
    % MAX_SENTENCE_BYTES
)
_FINISHED = re.compile(rb"\*..|[\r\n]", re.DOTALL)
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
_ANGLE = re.compile(r"(\d{0,3})([0-5]\d(?:\.\d*)?|60(?:\.0*)?)")
_UNIX_DAY = date(1970, 1, 1).toordinal()


class Framer:
    """Gives the sentences whose checksum holds, and counts the others."""

    def __init__(self) -> None:
        self.sentences = 0
        self.dropped: Counter[str] = Counter()
        self._held = b""

    def feed(self, data: bytes) -> list[str]:
        data, self._held = self._held + data, b""
        last = data.rfind(b"$")
        if last >= 0 and len(data) - last < MAX_SENTENCE_BYTES and not _FINISHED.search(data, last):
            data, self._held = data[:last], data[last:]
        good = []
        for body, checksum in _SENTENCE.findall(data):
            if not checksum:
                self.dropped["no_checksum"] += 1  # it may be cut inside a number
            elif reduce(xor, body) != int(checksum, 16):
                self.dropped["bad_checksum"] += 1
            else:
                good.append(body.decode("ascii"))
        self.sentences += len(good)
        return good


@dataclass(slots=True)
class Sentence:
    kind: str
    time_s: float | None = None  # of the day
    day: int | None = None  # since 1970
    position: tuple[float, float] | None = None  # lon, lat; None unless the sentence is valid
    digits: int = 0  # of the latitude
    estimated: bool = False
    speed_ms: float | None = None
    hdop: float | None = None
    satellites: int | None = None
    quality: int | None = None


def read_sentence(body: str) -> Sentence | None:
    """None for a kind that says nothing of time, place or speed; ValueError for a spoilt one."""
    kind = body[2:5]
    if body[0] == "P" or body[5:6] != "," or kind not in (*POSITION_KINDS, "VTG", "ZDA"):
        return None
    parsed = pynmea2.parse(body)
    # The fields as text: pynmea2 reads an empty coordinate as 0, and misjudges NMEA 4.1.
    fields = dict(zip(parsed.name_to_idx, parsed.data, strict=False))
    sentence = Sentence(kind, _time_s(fields.get("timestamp")), _day(fields))
    valid, sentence.estimated = _validity(kind, fields)
    if valid and kind in POSITION_KINDS and fields.get("lat") and fields.get("lon"):
        lon = _degrees(fields["lon"], fields.get("lon_dir"), ("E", "W"), 180)
        lat = _degrees(fields["lat"], fields.get("lat_dir"), ("N", "S"), 90)
        sentence.position = (lon, lat) if lon or lat else None
        sentence.digits = len(fields["lat"])
    if valid:
        knots = _number(fields.get("spd_over_grnd") or fields.get("spd_over_grnd_kts"), 2000)
        satellites = _number(fields.get("num_sats"), 255)
        sentence.speed_ms = None if knots is None else knots * KNOT_MS
        sentence.satellites = None if satellites is None else int(satellites)
        sentence.hdop = _number(fields.get("horizontal_dil") or fields.get("hdop"), 1000)
        sentence.quality = int(fields["gps_qual"]) if kind == "GGA" else None
    return sentence


def _validity(kind: str, fields: dict[str, str]) -> tuple[bool, bool]:
    """Whether the sentence holds a position or speed, and whether no satellite gave it."""
    if kind == "GGA":
        quality = fields.get("gps_qual", "")
        return len(quality) == 1 and quality in "123456789", quality in ("6", "7", "8")
    # GNS has a letter for each constellation.
    modes = set(fields.get("mode_indicator") or fields.get("faa_mode") or "A") - {"N"}
    estimated = bool(modes) and modes <= set("EMS")
    return bool(modes) and fields.get("status", "A") == "A", estimated


def _time_s(written: str | None) -> float | None:
    if not written:
        return None
    if not (match := _TIME.fullmatch(written)):
        raise ValueError(written)
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3])


def _day(fields: dict[str, str]) -> int | None:
    if stamp := fields.get("datestamp"):
        if len(stamp) != 6 or not stamp.isdecimal():
            raise ValueError(stamp)
        year = int(stamp[4:]) + (1900 if int(stamp[4:]) >= 80 else 2000)  # GPS began in 1980
        month, day = int(stamp[2:4]), int(stamp[:2])
    elif fields.get("year"):
        year, month, day = (int(fields[name][:5]) for name in ("year", "month", "day"))
    else:
        return None
    if not (day or month):
        return None  # zeros, from a receiver that has no date yet
    if not 1980 <= year < 2200:
        raise ValueError(year)
    return date(year, month, day).toordinal() - _UNIX_DAY


def _degrees(written: str, side: str | None, sides: tuple[str, str], most: float) -> float:
    match = _ANGLE.fullmatch(written)
    degrees = int(match[1] or 0) + float(match[2]) / 60 if match else math.inf
    if degrees > most or side not in sides:
        raise ValueError(written)
    return degrees if side == sides[0] else -degrees


def _number(written: str | None, most: float) -> float | None:
    try:
        value = float(written or "nan")
    except ValueError:
        return None
    return value if 0 <= value <= most else None
