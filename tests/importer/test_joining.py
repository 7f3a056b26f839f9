from datetime import timedelta

import pytest

from drivetest.common.errors import InputError
from tests.support.tables import START, Imported, as_csv, saved, sentence


def at(seconds, pattern="%Y-%m-%dT%H:%M:%S.%fZ", hours=0):
    return f"{START + timedelta(seconds=seconds, hours=hours):{pattern}}"


def track(folder, seconds, lon=lambda second: 10.0):
    """North at 0.0001° a second."""
    rows = [(at(second), 50 + second / 1e4, lon(second)) for second in seconds]
    return saved(folder, as_csv("time,lat,lon", rows), "track.csv")


def joined(folder, times, track_path, **flags):
    path = saved(folder, as_csv("time,level_dbm", [(time, -70) for time in times]))
    return Imported(path, frequency="900MHz", track=track_path, **flags)


def test_positions_are_interpolated_but_never_across_a_gap(tmp_path):
    path = track(tmp_path, [*range(10), *range(40, 50)])
    run = joined(tmp_path, map(at, [-1, 0.25, 9, 20, 40, 48.5, 50]), path)
    assert run.seconds == [0.25, 9, 40, 48.5]
    assert run["lat"] == pytest.approx([50.000025, 50.0009, 50.004, 50.00485], abs=1e-9)
    assert run.left_out == {"outside_track": (2, [2, 8]), "track_gap": (1, [5])}


def test_the_180th_meridian(tmp_path):
    path = track(tmp_path, [0, 1], lon=lambda second: -179.9999 if second else 179.9999)
    assert joined(tmp_path, [at(0.75)], path)["lon"] == pytest.approx([-179.99995], abs=1e-9)


def test_local_times_and_a_wrong_clock(tmp_path):
    path = track(tmp_path, range(20))
    times = [at(second + 3, "%Y-%m-%d %H:%M:%S", hours=8) for second in (1, 2)]
    with pytest.raises(InputError, match=r"--timezone.*--time-offset"):
        joined(tmp_path, times, path)
    run = joined(tmp_path, times, path, timezone="Asia/Shanghai", time_offset="-3s")
    assert run["lat"] == pytest.approx([50.0001, 50.0002], abs=1e-9)


def test_times_that_fit_the_track_in_several_zones_are_refused(tmp_path):
    path = track(tmp_path, range(0, 7200, 5))
    times = [at(second, "%Y-%m-%d %H:%M:%S", hours=1) for second in (10, 20)]
    with pytest.raises(InputError, match="--timezone"):
        joined(tmp_path, times, path)
    assert joined(tmp_path, times, path, timezone="Europe/London").seconds == [10, 20]


def test_times_that_lost_their_seconds_are_refused(tmp_path):
    times = [at(second, "%Y/%m/%d %H:%M") for second in range(0, 120, 5)]
    with pytest.raises(InputError, match="lost their seconds"):
        joined(tmp_path, times, track(tmp_path, range(120)), timezone="UTC")


def test_either_side_may_lack_the_date(tmp_path):
    clocks = [at(second, "%H:%M:%S", hours=8) for second in (1, 2)]
    run = joined(tmp_path, clocks, track(tmp_path, range(5)), timezone="Asia/Shanghai")
    assert run.seconds == [1, 2]
    gga = [sentence(f"GPGGA,02150{n},5000.0{n}0,N,01000.0,E,1,8,1,9,M,,M,,") for n in range(5)]
    run = joined(tmp_path, [at(1), at(3)], saved(tmp_path, "\n".join([*gga, ""]), "track.nmea"))
    assert run.seconds == [1, 3]
    assert run["lat"] == pytest.approx([50 + 0.01 / 60, 50 + 0.03 / 60], abs=1e-9)


def test_a_sweep_log_from_a_vehicle_is_a_drive(tmp_path):
    hops = [
        f"2024-06-15, 02:15:0{n}, 98000000, 99000000, 250000.00, 8, -40, -41, -2{n}, -43, -43\n"
        for n in range(4)
    ]
    path, flags = saved(tmp_path, "".join(hops)), {"track": track(tmp_path, range(5))}
    run = Imported(path, frequency="98.5MHz", offset=-50, **flags)
    assert (run.info.survey.procedure, run.info.calibrated) == ("mobile", True)
    assert (run.seconds, run["reading"]) == ([0, 1, 2, 3], [-20, -21, -22, -23])
    assert run["lat"] == pytest.approx([50, 50.0001, 50.0002, 50.0003], abs=1e-9)
    with pytest.raises(InputError, match="covers 98 MHz to 99 MHz, and not 101 MHz"):
        Imported(path, frequency="101MHz", **flags)
