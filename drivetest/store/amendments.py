"""amendments.json: the changes to a run's survey that hold for every later analysis."""

from datetime import datetime

from pydantic import Field, JsonValue

from drivetest.store.info import InputFile, Stored

AMENDMENTS = "amendments.json"


class Amendment(Stored):
    date: datetime
    file: str  # its name
    keys: dict[str, JsonValue]  # as run.json holds them; a layer's path starts at the run's folder
    differences: list[tuple[str, str, str]]  # each key that it changed, from what and to what
    inputs: list[InputFile] = Field(default_factory=list)


class Amendments(Stored):
    amendments: list[Amendment]  # the oldest first
