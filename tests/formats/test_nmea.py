import random
import tracemalloc
from datetime import datetime

import pytest

from drivetest.formats.fixes import track_length_m, without_wild
from drivetest.formats.nmea import NmeaDecoder, decode_nmea
from drivetest.simulator.gnss import sentence

NMEA_41 = b"$GNRMC,101500.00,A,5130.0000,N,01015.0000,E,20.0,90.0,150624,,,A,V*32\r\n"
PLACE = "5130.0000,N,01015.0000,E"


def utc_s(text):
    return datetime.fromisoformat(text + "Z").timestamp()


def fixes(*bodies):
    return decode_nmea(b"".join(map(sentence, bodies))).fixes


@pytest.mark.parametrize(
    "before",
    [b"", bytes.fromhex("B5620103 02000A24 3455"), b"\xc6\x06\xff,,A*72\r\n", b"$GPGGA,1015"],
    ids=["navigational status V", "binary", "garbage and half a sentence", "a cut sentence"],
)
def test_one_good_fix(before):
    (fix,) = decode_nmea(before + NMEA_41).fixes
    assert (fix.utc_s, fix.lat, fix.lon) == (utc_s("2024-06-15T10:15:00"), 51.5, 10.25)
    assert fix.speed_ms == pytest.approx(10.289, abs=5e-4)


@pytest.mark.parametrize(
    "body",
    ["GPRMC,101500.00,V,,,,,,,150624,,,N", "GPRMC,101501.00,A,,,,,,,150624,,,A",
     f"GPRMC,101500.00,V,{PLACE},0,0,150624,,", f"GPGGA,101500.00,{PLACE},0,00,,,,,,,",
     "GPRMC,101500,A,0000.0000,N,00000.0000,E,0,0,150624,,",
     "GPRMC,101500,A,9130.0000,N,01015.0000,E,0,0,150624,,",
     "GPRMC,101500,A,5130.0000,,01015.0000,E,0,0,150624,,", f"PGRMC,101500,A,{PLACE},0,0,150624,,"],
)  # fmt: skip
def test_no_position_is_never_a_fix(body):
    assert fixes(body) == []


def test_a_sentence_with_no_checksum_is_dropped_and_counted():
    log = decode_nmea(
        f"$GPRMC,101500.00,A,{PLACE},2\r\n".encode() + NMEA_41.replace(b"20.0", b"29.0")
    )
    assert (log.fixes, log.dropped) == ([], {"no_checksum": 1, "bad_checksum": 1})


@pytest.mark.parametrize("talker", ["GP", "GN", "GL", "GA", "GB", "BD"])
def test_any_talker(talker):
    (fix,) = fixes(f"{talker}GGA,101500.00,{PLACE},1,12,0.8,90.0,M,47.0,M,,")
    assert (fix.lat, fix.lon, fix.speed_ms, fix.satellites, fix.dated) == (
        51.5,
        10.25,
        None,
        12,
        False,
    )


def test_an_empty_speed_is_unknown_not_zero():
    (fix,) = fixes(f"GPRMC,101500,A,{PLACE},,,150624,,")
    assert (fix.utc_s, fix.speed_ms) == (utc_s("2024-06-15T10:15:00"), None)


@pytest.mark.parametrize("lost", [None, 0, 2], ids=["all", "first date lost", "second date lost"])
def test_midnight(lost):
    bodies = [
        f"GPRMC,235959.00,A,{PLACE},0.0,,311224,,,A",
        f"GPGGA,000000.00,{PLACE},1,08,1.0,90.0,M,47.0,M,,",
        f"GPRMC,000000.00,A,{PLACE},0.0,,010125,,,A",
    ]
    if lost is not None:
        bodies[lost] = f"GPGGA,{bodies[lost][6:15]},{PLACE},1,08,1.0,90.0,M,47.0,M,,"
    midnight_s = utc_s("2025-01-01T00:00:00")
    assert [fix.utc_s for fix in fixes(*bodies)] == [midnight_s - 1, midnight_s]


@pytest.mark.parametrize(
    "body", [f"GPGGA,101500.00,{PLACE},6,00,,90.0,M,,M,,", f"GPRMC,101500,A,{PLACE},9,0,150624,,,E"]
)
def test_dead_reckoning_is_no_satellite_fix(body):
    log = decode_nmea(sentence(body))
    assert (log.fixes, log.dropped) == ([], {"estimated": 1})


@pytest.mark.parametrize("knots", ["0.2", ""])
def test_parked_wander_is_no_distance(knots):
    parked = fixes(
        *(
            f"GPRMC,1015{s:02d},A,5130.00{s % 2}0,N,01015.0000,E,{knots},,150624,,,A"
            for s in range(60)
        )
    )
    assert (len(parked), track_length_m(parked)) == (60, 0)


def drive(*minutes_north):
    return fixes(
        *(
            f"GPRMC,1015{s:02d},A,51{north}.0000,N,01015.{89 * s:04d},E,20.0,90.0,150624,,,A"
            for s, north in enumerate(minutes_north)
        )
    )


def test_one_wild_point_adds_no_distance():
    assert track_length_m(drive(30, 31, 30)) == pytest.approx(20.6, abs=0.05)


def test_a_jump_that_lasts_is_believed_but_not_driven():
    track = drive(30, 30, 31, 31, 31, 31)
    assert [judged for _, judged in without_wild(track)] == ["good", "good", "after_jump", "good"]
    assert track_length_m(track) == pytest.approx(20.6, abs=0.05)


def test_an_epoch_is_given_as_soon_as_it_is_complete_however_its_bytes_are_split():
    decoder, given = NmeaDecoder(), []
    for second in range(3):
        gga = sentence(f"GPGGA,10150{second},{PLACE},1,08,1.0,90.0,M,47.0,M,,")
        for byte in gga + sentence(f"GPRMC,10150{second},A,{PLACE},0.0,,150624,,,A"):
            given += decoder.feed(bytes([byte]), arrived_s=second)
    assert [(fix.arrived_s, fix.satellites, fix.speed_ms) for fix in given] == [
        (s, 8, 0) for s in range(3)
    ]


def test_no_byte_stream_crashes_the_decoder_or_grows_it():
    rng, decoder, given = random.Random(7), NmeaDecoder(), 0
    seeds = [NMEA_41[1:-5].decode(), f"GNGGA,101500.00,{PLACE},1,12,0.8,90.0,M,47.0,M,,",
             f"GNGNS,101500,{PLACE},AN,11,1.3,168.9,39.5,,,V", f"GPGLL,{PLACE},101500,A,A",
             "GPZDA,101500,15,06,2024,,", "GPVTG,86.2,T,86.2,M,15.6,N,28.7,K,D"]  # fmt: skip
    odd = [
        "",
        "nan",
        "inf",
        "-1",
        "1e999",
        "9" * 90,
        ".",
        "A",
        "E",
        "6",
        "0",
        "000000",
        "320024",
        " ",
    ]
    tracemalloc.start()
    for _round in range(4000):
        fields = rng.choice(seeds).split(",")
        for _change in range(rng.randrange(3)):
            fields[rng.randrange(1, len(fields))] = rng.choice(odd)
        data = sentence(
            ",".join(fields[: rng.choice([3, 8, 99, 99])]).replace(
                "101500", f"1015{rng.randrange(60):02d}"
            )
        )
        for epoch in decoder.feed(rng.choice([data, data, rng.randbytes(300), b"$" + b"A" * 2000])):
            given += hasattr(epoch, "lat")
            assert abs(getattr(epoch, "lat", 0)) <= 90
            assert 0 <= (getattr(epoch, "speed_ms", 0) or 0) < 1100
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert given > 100
    assert held_bytes < 100_000
