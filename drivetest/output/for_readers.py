"""A warning as a client reads it. Paths, commands and advice on them stay in the terminal."""

import re
from pathlib import PureWindowsPath

from drivetest.common.language import N_, _
from drivetest.common.message import Message

# Where leaving out the advice is not enough. An empty one does not bear on the figures.
_REWORDED = {
    "run.left_out": N_("{run} is left out, because it could not be used."),
    "run.correction_dropped": N_(
        "An earlier analysis used corrected settings. These figures use the recorded ones again."
    ),
    "run.map_removed": "",
    "drive.nothing_excluded": N_(
        "The stretch to exclude, from {start} to {end}, holds none of the route."
    ),
    "drive.share_without_threshold": N_("There is no verdict on a channel without a threshold."),
}
_PATH_FIELDS = ("run", "file", "folder", "where")
_FOR_OPERATORS = re.compile(r"drivetest [a-z]|--[a-z]|\[[a-z.]+\]|[a-z] = \"")
_SENTENCE_END = re.compile(r"(?<=[.?] )|(?<=[。？])")


def reader_text(message: Message) -> str:
    template = _REWORDED.get(message.id, str(message.stored()["template"]))
    first, *others = sentences(template and _(template))
    kept = first + "".join(text for text in others if not _FOR_OPERATORS.search(text))
    values = {
        name: PureWindowsPath(str(value)).name or value if name in _PATH_FIELDS else value
        for name, value in message.values.items()
    }
    return kept and str(Message.from_stored("", kept.strip(), values))


def sentences(text: str) -> list[str]:
    return _SENTENCE_END.split(text)
