"""NMEA 0183 as receivers really send it: bytes in, one fix for each epoch out."""

import re
from collections import Counter, deque
from dataclasses import dataclass, field, replace
from typing import Any

from drivetest.formats.fixes import Fix, NoFix
from drivetest.formats.nmea_sentences import DAY_S, POSITION_KINDS, Framer, Sentence, read_sentence

_COMMENT = re.compile(rb"^#[\t -~]*\r?$", re.MULTILINE)


@dataclass
class _Epoch:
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
        self._framer = Framer()
        self._epoch: _Epoch | None = None
        self._expected: set[str] = set()
        self._utc_s: float | None = None
        self._dated = False

    @property
    def sentences(self) -> int:
        """How many had a good checksum, of any kind."""
        return self._framer.sentences

    @property
    def dropped(self) -> Counter[str]:
        """Counts of no_checksum, bad_checksum and unreadable sentences."""
        return self._framer.dropped

    def feed(self, data: bytes, arrived_s: float = 0.0) -> list[Fix | NoFix]:
        found: list[Fix | NoFix] = []
        for body in self._framer.feed(data):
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
            epoch = self._epoch = _Epoch(time_s, arrived_s)
        if epoch:
            earlier = epoch.sentences.get(sentence.kind)
            if earlier is None or (sentence.position and not earlier.position):
                epoch.sentences[sentence.kind] = sentence
            complete = self._expected and self._expected <= epoch.sentences.keys()
            # A void sentence may still be followed by a valid one of another constellation.
            if complete and epoch.first("position"):
                found += self.flush()
        return found

    def _date(self, epoch: _Epoch) -> float:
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
