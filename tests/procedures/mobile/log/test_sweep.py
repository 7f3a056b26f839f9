"""Drives in sweep mode, on a virtual clock; and what `plan` and `check` say of the two modes."""

import json

import numpy as np
import pandas as pd
import pytest

from drivetest.devices.receiver import Instrument, PreparedSweep, SweepLimits, Trace
from drivetest.devices.receivers.swept import open_swept
from drivetest.simulator.instruments import simulate
from drivetest.store.folder import RunFolder
from tests.support import band
from tests.support.instruments import replayed_gnss, settings
from tests.support.road import Road, Trial

SCPI = {"kind": "scpi", "resource": "TCPIP::127.0.0.1::5025::SOCKET"}  # only planned with


class SweptStopwatch:
    """Each point's level is the time of its measurement over 10. The link takes 1 ms each way."""

    instrument = Instrument(
        "stopwatch", "dBuV/m", tunes=False, sweep_limits=SweepLimits(1001, False)
    )

    def __init__(self, clock, sweep_s):
        self.clock, self.sweep_s = clock, sweep_s

    def prepare_sweeps(self, ranges):
        [wanted] = ranges
        grid_hz = np.linspace(wanted.start_hz, wanted.stop_hz, 1001)

        def run():
            t_s = self.clock.now_s() + 0.001 + np.linspace(0, self.sweep_s, 1001)
            self.clock.sleep(self.sweep_s + 0.002)
            return Trace(grid_hz, t_s / 10)

        return [PreparedSweep(grid_hz, run, self.sweep_s, wanted.detector, "")]

    def configure(self, channels):
        pass

    def close(self):
        pass

    read = sweep = NotImplemented


class SweptTrial(Trial):
    def _opener(self, channels):
        stopwatch = SweptStopwatch(self.clock, self.reading_s)
        return open_swept(stopwatch, settings(mode="sweep"), channels, self.clock)


def test_each_mark_takes_the_level_measured_nearest_to_it(tmp_path):
    road = Road([(0, 0), (8, 100), (18, 100)])
    trial = SweptTrial(road, road.fixes(), band.FM_MHZ, reading_s=0.020)
    samples, bins = trial.log(tmp_path)
    stored_s = (samples.time - pd.Timestamp("2024-06-15 10:15Z")).dt.total_seconds()
    assert np.ptp(stored_s - samples.true_s) < 1e-4  # each is timed by its place in the sweep
    phases_m = samples.frequency_hz.map(RunFolder(tmp_path).info.phase_m)
    marks_m = phases_m + samples.mark * 0.8 * 299_792_458 / samples.frequency_hz
    assert (samples.distance_m - marks_m).abs().max() < 1.03 * 0.022 * 100 / 3.6 / 2
    assert not samples.duplicated(["frequency_hz", "reading"]).any()
    assert (~bins.valid).sum() == 24  # the unfinished last ones
    limits_kmh = bins.groupby("frequency_hz").limit_kmh.median()
    assert list(limits_kmh) == pytest.approx([864 / mhz / 0.022 for mhz in band.FM_MHZ])


def test_above_the_limit_no_level_is_used_twice_and_only_the_high_channel_suffers(tmp_path):
    road = Road([(0, 0), (8, 90), (24, 90)])
    samples, bins = SweptTrial(road, road.fixes(), (88, 108), reading_s=0.098).log(tmp_path)
    assert not samples.duplicated(["frequency_hz", "reading"]).any()
    bins = bins[bins.distance_m.between(150, 400)].groupby("frequency_hz")["flags"]
    assert list(bins.agg(set)) == [{""}, {"sparse,overspeed"}]  # the limits are 98 and 80 km/h


def test_the_simulated_receiver_sweeps_television(cli, tmp_path):
    gnss = replayed_gnss(tmp_path, 60 / 3.6, duration_s=8)
    path = band.band_survey(tmp_path, {"kind": "simulated"}, band.TV_MHZ, band.TV_KEYS, gnss)
    assert cli("log", path, "--out", tmp_path / "run").status == 0
    bins = pd.read_parquet(tmp_path / "run" / "local_means.parquet")
    assert (bins.groupby("frequency_hz").valid.sum() >= 3).sum() == 8
    assert "channel power" in RunFolder(tmp_path / "run").info.instrument_settings["698 MHz"]


def test_a_fixed_run_reads_all_channels_from_a_trace(cli, tmp_path):
    with simulate("rs-fsv", band.tv_band()) as server:
        more, top = '[fixed]\nrate = "10 Hz"\nwarm_up = "0 s"\n', 'procedure = "fixed"'
        path = band.band_survey(
            tmp_path, server.receiver_keys, band.TV_MHZ, band.TV_KEYS, more, top
        )
        outcome = cli("log", path, "--out", tmp_path / "run", "--duration", "0.5s")
    assert outcome.status == 0, outcome.err
    samples = pd.read_parquet(tmp_path / "run" / "samples.parquet")
    fields_dbuvm = samples.groupby("frequency_hz").field_dbuvm.mean()
    assert (fields_dbuvm - 107).to_dict() == pytest.approx(band.TV_DBM, abs=0.1)


@pytest.mark.parametrize(
    ("keys", "mhz", "channel_keys", "speeds_kmh", "best"),
    [
        (SCPI, band.FM_MHZ, "", {"tune": 864 / 23.443, "sweep": 864 / 107.3 / 0.02}, "sweep"),
        (SCPI, band.TV_MHZ[:4], band.TV_KEYS, {"tune": 42.69, "sweep": 79.12}, "sweep"),
        (SCPI, (100, 900), "", {"tune": 86.4, "sweep": 24}, "tune"),
        (SCPI | {"profile": "voltmeter"}, (100, 900), "", {"tune": 86.4}, "tune"),
        ({"kind": "rtl_tcp"}, (88, 98, 108), "", {"tune": 864 / 108 / 0.6}, "tune"),
        ({"kind": "eb200", "host": "127.0.0.1", "overwrite_memory": True}, (100, 300, 900), "",
         {"tune": 32, "sweep": 864 / 900 / 0.072}, "tune"),
    ],
)  # fmt: skip
def test_plan_gives_the_top_speed_in_both_modes(
    cli, tmp_path, keys, mhz, channel_keys, speeds_kmh, best
):
    path = band.band_survey(tmp_path, keys | {"mode": "tune"}, mhz, channel_keys)
    plan = cli("plan", path, "--json").json
    assert plan["max_speed_by_mode_kmh"] == pytest.approx(speeds_kmh, rel=1e-3)
    assert plan["max_speed_kmh"] == pytest.approx(speeds_kmh["tune"], rel=1e-3)
    assert plan["recommended_mode"] == best
    assert ('Write mode = "sweep"' in cli("plan", path).out) == (best == "sweep")


@pytest.mark.parametrize(
    ("keys", "top", "message"),
    [
        ({"kind": "rtl_tcp"}, "", "Remove mode"),
        (SCPI, 'procedure = "noise"', "Remove mode"),
        (SCPI | {"profile": "voltmeter"}, "", "needs a tinySA"),
        (SCPI | {"mode": "scan"}, "", "'tune' or 'sweep'"),
        ({"kind": "tinysa", "port": "COM3", "mode": "tune"}, "", 'Write mode = "sweep"'),
    ],
)
def test_a_mode_that_cannot_work_is_refused(cli, tmp_path, keys, top, message):
    outcome = cli("plan", band.band_survey(tmp_path, keys, [546], band.TV_KEYS, top=top))
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err


def test_check_measures_both_modes_and_agrees_with_plan(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("drivetest.acquire.revisit.PARKED_ROUNDS", (3, 3))
    with simulate("rs-fsv", band.fm_band()) as server:
        path = band.band_survey(tmp_path, server.receiver_keys, band.FM_MHZ)
        found = json.loads(cli("check", path, "--json").out)["findings"]  # it has no GNSS
    levels = {
        f["frequency_hz"]: f["reading"] for f in found if f["name"] == "level" and "reading" in f
    }
    assert levels == pytest.approx(band.FM_DBM, abs=0.1)
    [speed], [mode] = ([f for f in found if f["name"] == name] for name in ("speed", "mode"))
    assert set(mode["max_speed_by_mode_kmh"]) == {"tune", "sweep"}
    planned = cli("plan", path, "--revisit", f"{speed['revisit_s']:.9f}s", "--json").json
    assert planned["max_speed_kmh"] == pytest.approx(mode["max_speed_by_mode_kmh"]["sweep"])


@pytest.mark.parametrize("family", ["rigol-dsa800", "keysight-x"])
def test_check_finds_no_fault_with_swept_television(cli, tmp_path, monkeypatch, family):
    monkeypatch.setattr("drivetest.acquire.revisit.PARKED_ROUNDS", (3, 3))
    with simulate(family, band.tv_band()) as server:
        path = band.band_survey(tmp_path, server.receiver_keys, band.TV_MHZ[:2], band.TV_KEYS)
        found = json.loads(cli("check", path, "--json").out)["findings"]
    assert [f["name"] for f in found if f["state"] == "fault"] == ["gnss"]  # it has none
    assert [f["recommended_mode"] for f in found if f["name"] == "mode"] == ["sweep"]
