"""The live page itself: one document, with its script, its style and its words."""

from pathlib import Path
from typing import Any

from drivetest.common.language import _, language
from drivetest.method.flags import MEANINGS
from drivetest.method.mobile import bin_length_m
from drivetest.output import palette
from drivetest.output.page import asset, basemap
from drivetest.output.page.maps import graded
from drivetest.output.page.templates import map_words, render
from drivetest.output.text import NOTE_KINDS
from drivetest.procedures.mobile.live.access import MAX_NOTE_CHARACTERS
from drivetest.procedures.mobile.live.feed import LEVELS_S, STALE_S, Feed
from drivetest.store.basis import Basis
from drivetest.store.info import RunInfo
from drivetest.store.meaning import field_unit
from drivetest.store.status import DEVICE_NAMES, WARN_FROM
from drivetest.survey.channel import Channel

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = ("driver.js", "road.js", "levels.js", "notes.js", "live.js")
_RANGE_DB = 70.0  # of the colours of a channel with no threshold


def live_page(feed: Feed, tiles: basemap.TileFile | None) -> str:
    info, settings = feed.run.info, feed.survey.map
    base = basemap.linked(settings)
    if tiles:
        credit = settings.attribution or tiles.attribution
        base = {"url": "/tile/{z}/{x}/{y}", "zooms": tiles.zooms, "credit": credit}
    own = {name: (_ASSETS / name).read_text(encoding="utf-8") for name in (*_SCRIPTS, "live.css")}
    setup = {
        "run": info.created.isoformat(),
        "lang": language(),
        "timeZone": feed.survey.timezone,
        "staleMs": 1000 * STALE_S,
        "levelsS": LEVELS_S,
        "base": base,
        "channels": [_channel(info, channel) for channel in feed.survey.channels],
        "colours": {"invalid": palette.REDRIVE, "note": palette.NOTE, "none": palette.NO_VALUE},
        "words": map_words() | _words(field_unit(info.calibrated)),
    }
    return render(
        _ASSETS / "live.html.j2",
        setup=setup,
        simulated=info.simulated,
        unit=field_unit(info.calibrated),
        warn_from=WARN_FROM,
        note_length=MAX_NOTE_CHARACTERS,
        style=asset("map.css") + own["live.css"],
        script="\n".join(
            [asset("layer.js", "tiles.js", "map.js"), *map(own.__getitem__, _SCRIPTS)]
        ),
    )


def _channel(info: RunInfo, channel: Channel) -> dict[str, Any]:
    basis = Basis.of(info, channel.frequency_hz)
    # Colours are fixed before any level is known, so that none changes its meaning.
    if (lowest := basis.ambient_dbuvm) is None:
        lowest = 20.0 if basis.calibrated else -90.0
    classes = palette.level_classes((lowest, lowest + _RANGE_DB), basis.threshold_dbuvm)
    return {
        "label": channel.label,
        "frequency_hz": channel.frequency_hz,
        "bin_m": bin_length_m(channel.frequency_hz),
        "threshold": basis.threshold_dbuvm,
        "edges": classes.edges,
        "legend": graded(classes, []).legend,
    }


def _words(unit: str) -> dict[str, Any]:
    return {
        "states": {
            "good": _("Speed is fine"),
            "near": _("Near the limit"),
            "over": _("Slow down!"),
            "unknown": _("Speed unknown"),
            "fault": _("Device fault"),
            "silent": _("No readings"),
            "waiting": _("Getting ready"),
            "ended": _("Logging has ended"),
            "lost": _("No data"),
        },
        "devices": {device: _(name) for device, name in DEVICE_NAMES.items()},
        "health": {"good": _("working"), "warning": _("warning"), "fault": _("fault")},
        "flags": [(flag.value, _(meaning)) for flag, meaning in MEANINGS.items()],
        "notes": {kind: _(word) for kind, word in NOTE_KINDS.items()},
        "loggerSilent": _("The logger has stopped reporting. Stop and check it."),
        "unreachable": _("No connection to the logger. Trying again."),
        "refused": _("Open the address that the logger printed."),
        "soundOn": _("Sound is on"),
        "soundOff": _("Sound is off"),
        "soundLocked": _("Tap to turn on sound"),
        "follow": _("Follow the vehicle"),
        "localMean": _("Local mean ({unit})", unit=unit),
        "value": _("Value"),
        "invalid": _("Not valid"),
        "reason": _("Reason"),
        "planned": _("Still to drive"),
        "noteLayer": _("Notes"),
        "threshold": _("Threshold"),
        "now": _("now"),
        "sending": _("Sending…"),
        "saved": _("Saved"),
        "notSaved": _("Not saved"),
        "unconfirmed": _("The logger has not confirmed the note."),
    }
