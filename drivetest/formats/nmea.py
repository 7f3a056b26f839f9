"""NMEA 0183 as receivers really send it: bytes in, one fix for each epoch out."""

import math
import re
from collections import Counter, deque
from dataclasses import dataclass, field, replace
from datetime import date
from functools import reduce
from operator import xor
from typing import Any

import pynmea2

from drivetest.formats.fixes import Fix, NoFix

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
_COMMENT = re.compile(rb"^#[\t -~]*\r?$", re.MULTILINE)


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


@dataclass
class _Sentences:
    time_s: float
    arrived_s: float
    sentences: dict[str, Sentence] = field(default_factory=dict)
    given: bool = False

    def first(self, name: str) -> Any:
        """The first value of that name. RMC goes before VTG, which carries no time."""
        ordered = sorted(self.sentences.values(), key=lambda sentence: sentence.kind == "VTG")
        return next((v for s in ordered if (v := getattr(s, name)) is not None), None)


class NmeaDecoder:
    """Joins the sentences of an epoch.

    A `live` epoch is given as soon as it has what those before it had, not when the next begins.
    """

    def __init__(self, *, live: bool = True) -> None:
        self._live = live
        self._recent_kinds: deque[set[str]] = deque(maxlen=3)
        self._held = b""
        self.sentences = 0  # with a good checksum, of any kind
        self.dropped: Counter[str] = Counter()  # no_checksum, bad_checksum and unreadable
        self._epoch: _Sentences | None = None
        self._expected: set[str] = set()
        self._utc_s: float | None = None
        self._dated = False

    def feed(self, data: bytes, arrived_s: float = 0.0) -> list[Fix | NoFix]:
        found: list[Fix | NoFix] = []
        for body in self._framed(data):
            try:
                sentence = read_sentence(body)
            except ValueError:
                self.dropped["unreadable"] += 1
                continue
            if sentence:
                found += self._add(sentence, arrived_s)
        return found

    def flush(self) -> list[Fix | NoFix]:
        """Give the open epoch now, as at the end of a file."""
        epoch = self._epoch
        if epoch is None or epoch.given:
            return []
        epoch.given = True
        placed = [sentence for sentence in epoch.sentences.values() if sentence.position]
        best = max(placed, key=lambda sentence: sentence.digits, default=None)
        if best is None or best.position is None:
            said = any(kind in POSITION_KINDS for kind in epoch.sentences)
            return [NoFix(epoch.arrived_s)] if said else []
        utc_s = self._date(epoch)
        fix = Fix(
            utc_s,
            *best.position,
            **{name: epoch.first(name) for name in ("speed_ms", "hdop", "satellites", "quality")},
            estimated=any(s.estimated for s in epoch.sentences.values() if s.kind != "VTG"),
            dated=self._dated,
            arrived_s=epoch.arrived_s,
        )
        return [fix]

    def _framed(self, data: bytes) -> list[str]:
        """The sentences whose checksum holds. The others are counted."""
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

    def _add(self, sentence: Sentence, arrived_s: float) -> list[Fix | NoFix]:
        found: list[Fix | NoFix] = []
        epoch, time_s = self._epoch, sentence.time_s
        if time_s is None and sentence.kind != "VTG":
            void = sentence.kind in ("RMC", "GGA") and not sentence.position
            return [*self.flush(), NoFix(arrived_s)] if void else []
        if time_s is not None and (epoch is None or abs(time_s - epoch.time_s) > 0.006):
            found = self.flush()
            if epoch and self._live:
                self._recent_kinds.append(set(epoch.sentences))
            kinds = set[str]().union(*self._recent_kinds)
            self._expected = kinds & {"RMC", "GGA"} if "RMC" in kinds else kinds
            epoch = self._epoch = _Sentences(time_s, arrived_s)
        if epoch:
            earlier = epoch.sentences.get(sentence.kind)
            if earlier is None or (sentence.position and not earlier.position):
                epoch.sentences[sentence.kind] = sentence
            complete = self._expected and self._expected <= epoch.sentences.keys()
            # A void sentence may still be followed by a valid one of another constellation.
            if complete and epoch.first("position"):
                found += self.flush()
        return found

    def _date(self, epoch: _Sentences) -> float:
        """The epoch's own date, or else the day that lies nearest to the fix before."""
        day = epoch.first("day")
        if day is not None:
            self._dated = True
        else:
            day = 0 if self._utc_s is None else round((self._utc_s - epoch.time_s) / DAY_S)
        self._utc_s = float(day * DAY_S + epoch.time_s)
        return self._utc_s


@dataclass(frozen=True)
class NmeaLog:
    fixes: list[Fix]  # satellite fixes only
    sentences: int
    dropped: dict[str, int]  # sentences by reason, and `estimated` epochs


def decode_nmea(data: bytes) -> NmeaLog:
    """A whole log. It keeps its own dates; fixes before the first date get theirs from it."""
    decoder = NmeaDecoder(live=False)
    data, chunk = _COMMENT.sub(b"", data) + b"\n", 1 << 20
    found = [e for at in range(0, len(data), chunk) for e in decoder.feed(data[at : at + chunk])]
    placed = [epoch for epoch in found + decoder.flush() if isinstance(epoch, Fix)]
    fixes = [fix for fix in placed if not fix.estimated]
    first_dated = next((index for index, fix in enumerate(fixes) if fix.dated), 0)
    if first_dated:
        step_s = (fixes[first_dated].utc_s or 0) - (fixes[first_dated - 1].utc_s or 0)
        shift_s = round(step_s / DAY_S) * DAY_S
        for index, fix in enumerate(fixes[:first_dated]):
            fixes[index] = replace(fix, utc_s=(fix.utc_s or 0) + shift_s, dated=True)
    dropped = decoder.dropped + Counter(estimated=len(placed) - len(fixes))
    return NmeaLog(fixes, decoder.sentences, dict(dropped))
