import os
import sys
import tomllib

import numpy as np
import pytest

from drivetest.acquire.options import LogOptions
from drivetest.common.clock import VirtualClock
from drivetest.common.errors import DeviceError, InputError
from drivetest.devices.receiver import Instrument, Trace
from drivetest.procedures.site.log import log
from drivetest.store.folder import RunFolder
from tests.support.instruments import replayed_gnss
from tests.support.site import HOUR_S, NOON_S, findings_of, survey_of, table

ANTENNAS = [
    {"name": "dipole", "band": ["90 MHz", "110 MHz"], "factor": 10},
    {"name": "yagi", "band": ["430 MHz", "440 MHz"], "factor": 20, "beamwidth": 240},
]
# A round: 2 polarisations × 5 sweeps × (2 parts of the dipole + 3 directions of the yagi).
PARTS_A_ROUND = 50


class Analyser:
    """Gives 30 dBµV at three points, in a second. `mishap(count)` may spoil a sweep."""

    instrument = Instrument("analyser", "dBuV")

    def __init__(self, clock, mishap=lambda count: None):
        self.clock, self.mishap, self.asked = clock, mishap, []

    def sweep(self, start_hz, stop_hz, bandwidth_hz, detector):
        self.asked.append((bandwidth_hz, detector))
        self.clock.sleep(1)
        trace = Trace(np.linspace(start_hz, stop_hz, 3), np.full(3, 30.0))
        return self.mishap(len(self.asked)) or trace

    def close(self):
        pass


def logged(path, *, start_s=0, mishap=None, site=None, antenna=ANTENNAS, **flags):
    clock = VirtualClock(NOON_S + start_s)
    analyser = Analyser(clock, *filter(None, [mishap]))
    options = LogOptions(path, clock=clock, open_receiver=lambda _channels: analyser, **flags)
    log(survey_of(antenna=antenna, site={"rounds": 1, **(site or {})}), options)
    return analyser, list(options.console.said)


def stored(path):
    with RunFolder(path).journal() as journal:
        labels = journal.labels()
        return [(labels[s.label], s.start_hz, s.time_ns / 1e9 - NOON_S) for s in journal.sweeps()]


def test_the_operator_is_told_each_antenna_polarisation_and_direction(tmp_path):
    analyser, said = logged(tmp_path / "run")
    steps = [line.split(": ", 1)[1].split(" Going on")[0] for line in said if ", step " in line]
    assert steps == [
        "Connect dipole (90 MHz – 110 MHz). Set the polarisation: vertical.",
        "Set the polarisation: horizontal.",
        "Connect yagi (430 MHz – 440 MHz). Set the polarisation: vertical. Point it to 0°.",
        "Point it to 120°.",
        "Point it to 240°.",
        "Set the polarisation: horizontal. Point it to 0°.",
        "Point it to 120°.",
        "Point it to 240°.",
    ]
    assert set(analyser.asked) == {(10e3, "peak")}
    assert findings_of(tmp_path / "run").unconfirmed_steps == 8
    rows = table(tmp_path / "run")
    assert set(rows.sweeps) == {5}
    assert set(zip(rows.frequency_hz > 400e6, rows.max_dbuvm, strict=True)) == {
        (False, 40),
        (True, 50),
    }


def test_lines_on_stdin_confirm_the_steps(tmp_path, monkeypatch):
    reading, writing = os.pipe()
    os.write(writing, b"\n" * 3)
    os.close(writing)
    with os.fdopen(reading) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        logged(tmp_path / "run")
    assert findings_of(tmp_path / "run").unconfirmed_steps == 5


def test_rounds_begin_four_hours_apart(tmp_path):
    fixed = {"band": ["90 MHz", "100 MHz"], "factor": 10, "polarisation": "vertical"}
    _analyser, said = logged(tmp_path / "run", antenna=fixed, site={"rounds": 2})
    times_s = [t_s for _label, _start_hz, t_s in stored(tmp_path / "run")]
    assert times_s[5] - times_s[0] == pytest.approx(4 * HOUR_S, abs=0.5)
    assert sum(", step " in line for line in said) == 1  # nothing needs to be moved
    assert "Round 2 starts at 16:00 UTC." in said


@pytest.mark.parametrize("stopped_s", [3, 42, 200])
def test_a_resumed_run_holds_each_sweep_once_and_keeps_its_hours(tmp_path, stopped_s):
    site = {"rounds": 2, "interval": "10 min"}
    logged(tmp_path / "whole", site=site)
    _analyser, said = logged(tmp_path / "run", site=site, duration_s=stopped_s)
    assert "--resume" in said[-1]
    _analyser, said = logged(tmp_path / "run", site=site, start_s=300, resume=True)
    whole, resumed = stored(tmp_path / "whole"), stored(tmp_path / "run")
    assert len(whole) == 2 * PARTS_A_ROUND
    assert [row[:2] for row in resumed] == [row[:2] for row in whole]
    assert 601 < resumed[PARTS_A_ROUND][2] < 613  # 2 s of probing, and a pause of up to 10 s
    assert "Connect" in next(line for line in said if ", step " in line)


def test_resuming_a_finished_survey_adds_nothing(tmp_path):
    logged(tmp_path / "run")
    assert logged(tmp_path / "run", resume=True)[1][-1] == "All rounds are done."
    assert len(stored(tmp_path / "run")) == PARTS_A_ROUND


def test_a_part_lost_to_a_fault_is_swept_again(tmp_path):
    def mishap(count):
        if count == 10:
            raise DeviceError("no answer")
        return count == 20 and Trace(np.array([1e8]), np.array([np.nan]))

    logged(tmp_path / "run", mishap=mishap)
    assert len(stored(tmp_path / "run")) == PARTS_A_ROUND
    assert findings_of(tmp_path / "run").faults == 2


def test_overload_is_announced_and_recorded(tmp_path):
    overloaded = Trace(np.array([90e6, 91e6, 100e6]), np.full(3, 90.0), overload=True)
    _analyser, said = logged(tmp_path / "run", mishap=lambda count: count == 3 and overloaded)
    assert "Overloaded in 90 MHz – 100 MHz. Add attenuation." in said
    assert findings_of(tmp_path / "run").total("overloaded") == 3
    assert 91e6 in set(table(tmp_path / "run").frequency_hz)


def test_a_band_beyond_the_receiver_is_refused_before_a_run_exists(tmp_path):
    def mishap(count):
        if count == 2:
            raise InputError("The receiver cannot sweep that.")

    with pytest.raises(InputError, match="antenna's band"):
        logged(tmp_path / "run", mishap=mishap)
    assert not (tmp_path / "run").exists()


def test_a_band_beyond_its_table_is_refused_before_a_run_exists(tmp_path):
    (tmp_path / "k.csv").write_text("frequency_mhz,factor_db_m\n90,10\n100,11\n", "utf-8")
    with pytest.raises(InputError, match="110 MHz is outside the table"):
        logged(tmp_path / "run", antenna={**ANTENNAS[0], "factor": str(tmp_path / "k.csv")})
    assert not (tmp_path / "run").exists()


def test_the_simulated_receiver_follows_the_antenna(tmp_path):
    antenna = {"band": ["455 MHz", "465 MHz"], "gain": 6, "beamwidth": 180}
    survey = survey_of(receiver={"kind": "simulated"}, antenna=antenna, site={"rounds": 1})
    log(survey, LogOptions(tmp_path / "run", clock=VirtualClock(NOON_S)))
    assert findings_of(tmp_path / "run").unconfirmed_steps == 0
    signal = table(tmp_path / "run", "signals").iloc[0]
    assert (signal.frequency_hz, signal.azimuth_deg) == (461.25e6, 270)
    assert signal.max_dbuvm == pytest.approx(58, abs=0.5)
    assert RunFolder(tmp_path / "run").info.simulated


@pytest.mark.parametrize(("site", "place"), [({}, (116, 40)), ({"lon": 10, "lat": 50}, (10, 50))])
def test_gnss_places_the_station_unless_the_survey_does(tmp_path, site, place):
    gnss = tomllib.loads(replayed_gnss(tmp_path, speed_ms=0, duration_s=20))
    survey = survey_of(tmp_path, antenna=ANTENNAS[0], site={"rounds": 1, **site}, **gnss)
    clock = VirtualClock(NOON_S)
    log(survey, LogOptions(tmp_path / "run", clock=clock, open_receiver=lambda _: Analyser(clock)))
    findings = findings_of(tmp_path / "run")
    assert (findings.lon, findings.lat) == pytest.approx(place)
    assert set(table(tmp_path / "run").sweeps) == {5}


@pytest.mark.parametrize(("hours", "told"), [(4.1, False), (5, True)])
def test_the_operator_is_told_of_a_round_that_starts_too_late(tmp_path, hours, told):
    logged(tmp_path / "run")
    said = logged(tmp_path / "run", site={"rounds": 2}, start_s=hours * HOUR_S, resume=True)[1]
    assert any("minutes late" in line for line in said) == told
