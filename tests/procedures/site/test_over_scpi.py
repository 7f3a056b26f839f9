"""A day at a site with known carriers, through simulated analysers on real sockets."""

import pytest

from drivetest.acquire.options import LogOptions
from drivetest.common.clock import VirtualClock
from drivetest.procedures.site.log import log
from drivetest.simulator.instruments import simulate
from drivetest.simulator.instruments.scene import Scene
from tests.support.site import HOUR_S, NOON_S, survey_of, table
from tests.support.verbs import analyze

# Frequency: dBm at the input, and the direction. With K 20 and L 3, the field is dBm + 130.
# All are unmodulated, far narrower than a step. The second lies halfway between two points,
# and the third where two parts of the band meet.
CARRIERS = {96_300_000: (-40, 0), 98_765_000: (-75, 120), 100_000_000: (-55, 240)}
NIGHT_HZ, NIGHT_DBM = 104_321_700, -60


@pytest.mark.parametrize("family", ["rs-fsv", "rigol-dsa800"])
def test_each_carrier_comes_back_at_its_level(tmp_path, family):
    scene, clock = Scene(), VirtualClock(NOON_S)

    def aim(_antenna, _polarisation, azimuth_deg):
        at_night = {NIGHT_HZ: (NIGHT_DBM, 120)} if clock.now_s() > 11 * HOUR_S else {}
        on_air = (CARRIERS | at_night).items()
        scene.carriers = {hz: dbm - 12 * (bearing != azimuth_deg) for hz, (dbm, bearing) in on_air}

    with simulate(family, scene) as server:
        antenna = {"band": ["92 MHz", "108 MHz"], "factor": 20, "beamwidth": 240}
        survey = survey_of(
            receiver=server.receiver_keys,
            antenna=antenna | {"polarisation": "vertical", "height": "40 m"},
            cable={"loss": 3},
            site={"rounds": 2, "interval": "12 h"},
        )
        log(survey, LogOptions(tmp_path / "run", clock=clock), aim, ask=False)
    analyze(tmp_path / "run")
    signals = table(tmp_path / "run", "signals")
    assert signals.frequency_hz.tolist() == pytest.approx([*CARRIERS, NIGHT_HZ], abs=10e3)
    assert signals.max_dbuvm.tolist() == pytest.approx([90, 55, 75, 70], abs=0.5)
    assert signals.min_dbuvm[:3].tolist() == pytest.approx([90, 55, 75], abs=0.5)
    assert signals.azimuth_deg.tolist() == [0, 120, 240, 120]
    assert set(signals.sweeps) == {10}
    night = signals.iloc[3]
    assert night.time.hour == 0
    assert night.min_dbuvm < 30
    assert night.mean_dbuvm == pytest.approx((70 + night.min_dbuvm) / 2, abs=0.5)
