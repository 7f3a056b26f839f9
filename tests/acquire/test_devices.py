"""What holds for the devices of every procedure."""

import numpy as np
import pytest

from drivetest.acquire.options import LogOptions
from drivetest.common.clock import VirtualClock
from drivetest.devices.receiver import Instrument, Trace
from drivetest.procedures import PROCEDURES
from drivetest.store.folder import RunFolder
from drivetest.survey.model import Survey
from drivetest.survey.validation import validate
from tests.support.instruments import replayed_gnss
from tests.support.road import UTC_S, Road, ScriptedFeed, Stopwatch
from tests.support.verbs import log


class RealReceiver(Stopwatch):
    instrument = Instrument("real", "dBuV")

    def sweep(self, start_hz, stop_hz, bandwidth_hz, detector):
        self.clock.sleep(1)
        return Trace(np.linspace(start_hz, stop_hz, 3), np.full(3, 30.0))


@pytest.mark.parametrize("procedure", PROCEDURES)
@pytest.mark.parametrize(
    ("gnss", "simulated"),
    [({"kind": "replay", "file": "drive.nmea"}, True), ({"port": "x"}, False)],
    ids=["replayed", "real"],
)
def test_a_replayed_gnss_marks_the_run_as_simulated(
    tmp_path, monkeypatch, procedure, gnss, simulated
):
    clock = VirtualClock(UTC_S)
    replayed_gnss(tmp_path)
    feed = ScriptedFeed(clock, Road([(0, 0), (10, 0)]).fixes())
    monkeypatch.setattr("drivetest.acquire.position.open_gnss", lambda *_: feed)
    content = {
        "procedure": procedure,
        "timezone": "UTC",
        "channel": {"frequency": "45 MHz", "bandwidth": "10 kHz"},
        "antenna": {"factor": 10, "band": ["30 MHz", "50 MHz"]},
        "noise": {"bandwidth": "10 kHz"},
        "gnss": gnss,
    }
    options = LogOptions(
        tmp_path / "run",
        duration_s=2,
        point="P",
        area="residential",
        clock=clock,
        open_receiver=lambda _channels: RealReceiver(clock, 0.01),
    )
    log(validate(Survey, content, origin="test", folder=tmp_path), options)
    assert RunFolder(options.out).info.simulated is simulated
