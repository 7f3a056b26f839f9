"""Every SCPI family against its simulated instrument, through a real socket."""

import math
from contextlib import closing

import numpy as np
import pytest

from drivetest.common.errors import DeviceError, InputError
from drivetest.devices.receivers import open_receiver
from drivetest.devices.receivers.profiles import profile_for
from drivetest.simulator.instruments import FAMILIES, Scene, Server
from tests.support.instruments import (
    ANALYSERS,
    SCPI_FAMILIES,
    channel,
    connected,
    dbm,
    on_pty,
    settings,
    tamper,
)
from tests.support.lan import HiSlip, Vxi11

every_family = pytest.mark.parametrize("family", SCPI_FAMILIES)


@every_family
def test_each_reading_is_fresh_and_of_its_own_channel(family):
    carriers = {100e6: -60.0, 900e6: -70.0}
    with connected(family, carriers, channel(100), channel(900)) as (receiver, _device):
        assert receiver.instrument.settings["profile"] == family
        assert receiver.instrument.simulated
        for level_dbm in (-60.0, -41.3, -75.0):
            carriers[100e6] = level_dbm
            assert dbm(receiver, receiver.read(0).value) == pytest.approx(level_dbm, abs=0.06)
            assert dbm(receiver, receiver.read(1).value) == pytest.approx(-70, abs=0.06)


@every_family
def test_channels_keep_their_own_bandwidth_and_detector(family):
    wanted = [channel(100, "30 kHz", "rms"), channel(200, "30 kHz"), channel(300, "300 Hz", "rms")]
    with connected(family, {}, *wanted) as (receiver, _device):
        levels = [dbm(receiver, receiver.read(n % 3).value) for n in range(6)]
    # -160 dBm/Hz in 1.065 × 30 kHz; the mean voltage of noise is 1.05 dB below its RMS.
    assert levels == pytest.approx([-114.96, -116.01, -134.96] * 2, abs=0.06)


@every_family
def test_a_neighbouring_bandwidth_is_never_taken(family):
    with (
        pytest.raises(InputError, match=r"cannot give a bandwidth of 28 kHz \(it offers 30 kHz\)"),
        connected(family, {}, channel(100, "28 kHz")),
    ):
        pass


@every_family
def test_no_value_is_no_level(family):
    with connected(family, {100e6: math.nan}, channel(100)) as (receiver, _device):
        assert receiver.read(0) is None


@every_family
@pytest.mark.parametrize("ending", [b"", b"\n"])
def test_half_a_reply_is_no_level(family, ending):
    with connected(family, {100e6: -60}, channel(100), timeout="0.1 s") as (receiver, device):
        tamper(
            device, lambda reply: reply[: len(reply) // 2] + ending if len(reply) > 20 else reply
        )
        with pytest.raises(DeviceError):
            receiver.read(0)


@every_family
def test_an_error_in_the_queue_spoils_the_reading(family):
    with connected(family, {100e6: -60}, channel(100)) as (receiver, device):
        device.errors.append((-240, "Hardware error;LO unlocked"))
        with pytest.raises(DeviceError, match="LO unlocked"):
            receiver.read(0)


@every_family
def test_a_restart_on_an_open_link_gives_no_level(family):
    with connected(family, {100e6: -60}, channel(100), timeout="0.2 s") as (receiver, device):
        receiver.read(0)
        device.restart()
        with pytest.raises(DeviceError):
            receiver.read(0)


@pytest.mark.parametrize("family", ["rs-eb200", "rs-fsv", "keysight-x"])
def test_a_strong_signal_elsewhere_is_an_overload(family):
    carriers = {100e6: -60.0}
    with connected(family, carriers, channel(100)) as (receiver, _device):
        states = [receiver.read(0).overload]
        carriers[500e6] = 5.0
        states += [receiver.read(0).overload, receiver.read(0).overload]
        del carriers[500e6]
        assert [*states, receiver.read(0).overload] == [False, True, True, False]


@pytest.mark.parametrize("family", ["rs-eb200", "rs-fsv"])
def test_attenuation_cures_an_overload(family):
    with connected(family, {100e6: 2.0}, channel(100), attenuation=30) as (receiver, _device):
        level = receiver.read(0)
        assert (dbm(receiver, level.value), level.overload) == (pytest.approx(2, abs=0.06), False)


def test_an_attenuation_that_it_rounds_is_refused():
    with (
        pytest.raises(InputError, match='"INP:ATT 12", but has 15'),
        connected("rs-fsv", {}, channel(100), attenuation=12),
    ):
        pass


@every_family
def test_a_sweep_misses_no_carrier_and_readings_go_on(family):
    carriers = {30.004e6: -50.0, 61.2345e6: -60.0, 129.99e6: -70.0}
    with connected(family, carriers, channel(61.2345)) as (receiver, _device):
        trace = receiver.sweep(30e6, 130e6, 30e3, "peak")
        assert dbm(receiver, receiver.read(0).value) == pytest.approx(-60, abs=0.06)
        levels_dbm = dbm(receiver, trace.levels)
    steps_hz = np.diff(trace.frequency_hz)
    assert trace.frequency_hz[0] == 30e6 and 130e6 - 15e3 < trace.frequency_hz[-1] <= 130e6
    assert steps_hz.min() > 0 and steps_hz.max() <= 30e3
    near = [np.abs(trace.frequency_hz - at_hz) <= 30e3 for at_hz in carriers]
    # Between two steps of a receiver, a Gaussian filter loses up to 0.33 dB.
    loss_db = 0.4 if family == "rs-eb200" else 0.05
    assert [levels_dbm[n].max() for n in near] == pytest.approx([-50, -60, -70], abs=loss_db)
    assert np.median(levels_dbm) == pytest.approx(-106.96, abs=0.06)


@pytest.mark.parametrize("family", ANALYSERS)
def test_a_sweep_beyond_its_range_is_refused(family):
    with connected(family, {}) as (receiver, _device), pytest.raises(InputError, match="sweep"):
        receiver.sweep(20e9, 20.001e9, 10e3, "peak")


@pytest.mark.parametrize(
    ("identity", "name"),
    [
        ("Rohde&Schwarz,PR100,101234/002,4.30", "rs-eb200"),
        ("ROHDE&SCHWARZ, ESMB, 100.001/002, V01.71", "rs-eb200"),
        ("Rohde&Schwarz,EM100,1,1", "rs-eb200"),
        ("Rohde&Schwarz,FSW-26,1312.8000K26/100005,1.30", "rs-fsv"),
        ("Keysight Technologies,N9000B,MY1,A.25", "keysight-x"),
        ("Agilent Technologies,N9912A,MY1,A.08", "keysight-fieldfox"),
        ("Rigol Technologies,DSA815,DSA8A1,00.01", "rigol-dsa800"),
    ],
)
def test_relatives_find_their_profile(identity, name):
    assert profile_for(identity).name == name


def test_an_unknown_instrument_is_told_what_to_do():
    with pytest.raises(InputError, match=r"Maker,Plain.*write your own"):
        profile_for("Maker,Plain,0,1.0")


def reads_and_sweeps(resource, **keys):
    wanted = settings(kind="scpi", resource=resource, **keys)
    with closing(open_receiver(wanted, [channel(100)])) as receiver:
        assert receiver.read(0).value == pytest.approx(-60, abs=0.01)
        assert receiver.sweep(99e6, 101e6, 10e3, "peak").levels.max() == pytest.approx(
            -60, abs=0.01
        )


@pytest.mark.parametrize("family", ["rs-fsv", "rs-fph"])
@pytest.mark.parametrize(
    ("bridge", "resource"),
    [(Vxi11, "TCPIP::127.0.0.1,{}::INSTR"), (HiSlip, "TCPIP::127.0.0.1::hislip0,{}::INSTR")],
)
def test_through_vxi11_and_hislip(family, bridge, resource):
    with Server(bridge(FAMILIES[family](Scene({100e6: -60})))) as server:
        reads_and_sweeps(resource.format(server.port))


def test_through_a_serial_port():
    with on_pty(FAMILIES["rigol-dsa800"](Scene({100e6: -60}))) as path:
        reads_and_sweeps(f"ASRL{path}::INSTR", baud=115200)
