"""The NMEA port and the pulse counter, on real pseudo-terminals."""

import os
import random
import socket
from contextlib import closing

import pytest

from drivetest.common.clock import SystemClock, VirtualClock
from drivetest.common.errors import DeviceError
from drivetest.devices.vehicle.feed import ThreadedFeed, Trouble
from drivetest.devices.vehicle.port import CountLines, NmeaPort, Port, PulseCounter
from drivetest.formats.fixes import Fix
from drivetest.simulator.gnss import epoch_sentences
from tests.support.live_logger import wait_for
from tests.support.needs import posix
from tests.support.road import UTC_S


class Plug:
    def __init__(self, link):
        tty = pytest.importorskip("tty", reason="needs POSIX")
        self.name = str(link)
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(self.slave))

    def send(self, data):
        os.write(self.master, data)

    def close(self):
        os.close(self.master)
        os.close(self.slave)


@pytest.fixture
def plug(tmp_path):
    with closing(Plug(tmp_path / "gnss")) as made:
        yield made


def epochs(first, count):
    return b"".join(epoch_sentences(UTC_S + s, 10.25, 51.5, 1) for s in range(first, first + count))


def test_a_port_that_does_not_open_is_named():
    with pytest.raises(DeviceError, match=r"Cannot open the port COM99.*Check the cable"):
        NmeaPort("COM99", 9600, VirtualClock())


def test_a_port_on_the_network_is_not_read_byte_by_byte(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = Port(f"socket://127.0.0.1:{server.getsockname()[1]}", 9600)
        reads, read = [], port._serial.read
        monkeypatch.setattr(port._serial, "read", lambda size: reads.append(size) or read(size))
        with closing(port), server.accept()[0] as link:
            link.sendall(sent := epochs(0, 5))
            heard = bytearray()
            wait_for(lambda: heard.extend(port.read()) or heard == sent)
    assert len(reads) < 20


def test_only_garbage_points_to_the_baud_rate(plug):
    clock = VirtualClock()
    with closing(NmeaPort(plug.name, 9600, clock)) as port:
        plug.send(b"\xc6\x06\xff" * 50)
        clock.sleep(3)
        assert "baud rate is likely wrong" in port.read()[0].detail


def test_auto_finds_the_rate_and_stays_on_it(plug):
    import termios

    clock, fixes = VirtualClock(), []
    with closing(NmeaPort(plug.name, None, clock)) as port:
        for second in range(0, 40, 2):
            right = termios.tcgetattr(plug.slave)[4] == termios.B57600
            plug.send(epochs(second, 1) if right else b"\xf8\x80\x00" * 20)
            clock.sleep(2)
            fixes += [update for update in port.read() if isinstance(update, Fix)]
    assert len(fixes) >= 10
    assert fixes[-1].utc_s == UTC_S + 38


@posix
def test_a_receiver_that_drops_out_is_reported_and_opened_again(tmp_path):
    import termios

    first, updates, seconds = Plug(tmp_path / "gnss"), [], iter(range(10**6))
    with closing(ThreadedFeed(lambda: NmeaPort(first.name, 9600, SystemClock()))) as feed:

        def latest_is(kind, plug=None):
            if plug:
                plug.send(epochs(next(seconds), 1))
            updates.extend(feed.poll())
            return updates and isinstance(updates[-1], kind)

        wait_for(lambda: latest_is(Fix, first))
        first.close()
        wait_for(lambda: latest_is(Trouble))
        with closing(Plug(tmp_path / "gnss")) as second:
            os.set_blocking(second.master, False)
            wait_for(
                lambda: (termios.tcflush(second.slave, termios.TCIFLUSH), latest_is(Fix, second))[1]
            )
    assert any("Plug it in again" in getattr(update, "detail", "") for update in updates)


def test_a_counter_gives_its_newest_count(plug):
    with closing(PulseCounter(plug.name, None, VirtualClock())) as counter:
        plug.send(b"56\r\n123457\r\n123458\r\n123459\r\n1234")
        assert [count.pulses for count in counter.read()] == [123459]


@pytest.mark.parametrize(("lines", "timed"), [(20, 20), (8, 1)])
def test_counts_that_waited_through_a_pause_get_their_times_if_none_is_lost(plug, lines, timed):
    clock = VirtualClock()
    with closing(PulseCounter(plug.name, 9600, clock)) as counter:
        for count in range(10):
            clock.sleep(0.1)
            plug.send(b"%d\n" % count)
            counter.read()
        clock.pause(2.0)
        plug.send(b"".join(b"%d\n" % count for count in range(30 - lines, 30)))
        counts = counter.read()
    assert len(counts) == timed
    assert [c.t_s for c in counts] == pytest.approx([(c.pulses + 1) / 10 for c in counts])


def test_a_cut_or_spoilt_line_is_no_count():
    lines = CountLines()
    assert lines.feed(b"56\n1") == [None]
    assert lines.feed(b"7\r\n1\xff8\r\n" + b"9" * 99) == [17, None]
    assert lines.feed(b"9\n19\r") == [None, 19]


def test_no_byte_stream_grows_the_counter_reader():
    rng, lines = random.Random(3), CountLines()
    for _round in range(2000):
        counts = lines.feed(rng.choice([rng.randbytes(200), b"1" * 5000]))
        assert all(count is None or abs(count) < 10**15 for count in counts)
        assert len(lines._held) <= 32
