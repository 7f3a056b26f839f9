"""Plays the instrument's side of a `check --report` file, for SCPI and the tinySA.

With a file that a user has sent, it shows their fault without their instrument.
"""

import json
from pathlib import Path

from drivetest.simulator.instruments import Scene
from drivetest.simulator.instruments.server import HOST, Device


class Replay(Device):
    def __init__(self, path):
        self.findings, self.unknown, self._entries, self._next = [], [], [], 0
        for line in Path(path).read_text(encoding="utf-8").splitlines()[1:]:
            _time, mark, text = line.split(" ", 2)
            content = json.loads(text)
            if mark == "survey":
                self.survey = content
            elif mark == "finding":
                self.findings.append(content)
            elif mark == ">":
                self.line_end = content[-1].encode()
                self._entries.append([content[:-1].encode("latin-1"), b""])
            elif mark == "<":
                self._entries[-1][1] += content.encode("latin-1")
        super().__init__(Scene())

    def survey_at(self, port):
        """The report's survey, with this device for its instrument."""
        keys = {k: v for k, v in self.survey["receiver"].items() if k not in ("host", "port")}
        if keys["kind"] == "tinysa":
            keys["port"] = f"socket://{HOST}:{port}"
        else:
            keys = keys | super().receiver_keys(port)
        return self.survey | {"receiver": keys, "antenna": {"factor": 0}}

    def answer(self, line):
        """Readings are repeated for a time, so a replay may take more of them, or fewer."""
        ahead, behind = range(self._next, len(self._entries)), range(self._next - 1, -1, -1)
        places = [found for way in (ahead, behind) if (found := self._nearest(line, way))]
        if not places:
            self.unknown.append(line)
            return b""
        self._next = min(places, key=lambda place: place[0])[1] + 1
        return self._entries[self._next - 1][1]

    def _nearest(self, line, indices):
        """How many different lines come before it that way, and its place."""
        passed = set()
        for index in indices:
            if self._entries[index][0] == line:
                return len(passed), index
            passed.add(self._entries[index][0])
        return None
