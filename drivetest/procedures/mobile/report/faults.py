"""What went wrong during a drive, and for how long, without the system's own words."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

from drivetest.common.language import N_, _
from drivetest.common.message import Message
from drivetest.output.for_readers import sentences
from drivetest.output.text import local_time
from drivetest.store.events import Event

# The journal holds sentences. These are their first words, in English.
_CAUSES = {
    "No fix.": N_("GNSS had no fix"),
    "The position does not follow": N_("GNSS gave wrong positions"),
    "The fixes come late.": N_("GNSS gave its positions late"),
    "It disagrees with GNSS": N_("The odometer disagreed with GNSS"),
    "It gives no level": N_("The receiver gave no level on a channel"),
    "The level at {frequency} does not change": N_("The receiver's level was stuck"),
    "Only {free": N_("The disk was nearly full"),
}
_OTHERWISE = {
    "gnss": N_("GNSS disconnected"),
    "odometer": N_("The odometer gave no readings"),
    "receiver": N_("The receiver gave no readings"),
    "disk": N_("The disk could not be written"),
}
_OF_THE_SYSTEM = re.compile(r"Errno|WinError|(?<!\w)/\w+/|:\\|drivetest |--[a-z]")


@dataclass
class _Fault:
    what: str
    from_s: float
    to_s: float | None = None


def fault_lines(events: Iterable[Event], zone: tzinfo) -> list[str]:
    """In the order in which they began."""
    found: list[_Fault | Event] = []
    lasting: dict[str, _Fault] = {}
    for event in events:
        device = event.data.get("device", "")
        if event.kind == "notice":
            found.append(event)
        elif event.kind in ("start", "end"):
            for fault in lasting.values():  # after a crash, nobody knows how long it lasted
                fault.to_s = event.utc_s if event.kind == "end" else None
            lasting.clear()
        elif event.kind in ("fault", "warning", "recovered"):
            what = _what(device, event.data.get("detail", "")) if event.kind == "fault" else ""
            if device in lasting and lasting[device].what != what:
                lasting.pop(device).to_s = event.utc_s
            if what and device not in lasting:
                lasting[device] = _Fault(what, event.utc_s)
                found.append(lasting[device])
    return [_line(each, zone) for each in found]


def _what(device: str, detail: str) -> str:
    english = str(Message.from_sentence(detail).stored()["template"])
    known = (words for start, words in _CAUSES.items() if english.startswith(start))
    return _(next(known, _OTHERWISE.get(device, N_("A device failed"))))


def _line(entry: _Fault | Event, zone: tzinfo) -> str:
    def clock(utc_s: float) -> str:
        return local_time(datetime.fromtimestamp(utc_s, UTC), zone)

    if isinstance(entry, Event):
        # What follows the first sentence is for the operator.
        text = sentences(str(Message.from_sentence(entry.data.get("detail", ""))))[0].strip()
        text = _("A device gave a warning.") if _OF_THE_SYSTEM.search(text) else text
        return _("At {time}: {event}", time=clock(entry.utc_s), event=text)
    start = clock(entry.from_s)
    if entry.to_s is None:
        return _("{fault} from {start} until the record breaks off.", fault=entry.what, start=start)
    end = clock(entry.to_s).removeprefix(start[:11])
    return _("{fault} from {start} to {end}.", fault=entry.what, start=start, end=end)
