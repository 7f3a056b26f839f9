"""[noise], its curves, and the census grid."""

import pytest
from pyproj import Transformer

from drivetest.common.errors import InputError
from drivetest.procedures.noise.channels import noise_bandwidth, noise_channels
from drivetest.procedures.noise.layout import Square, to_grid
from drivetest.survey.model import Survey
from tests.support.noise import survey_of


def test_gauss_krueger_coordinates():
    assert to_grid(20, 116.3913, 39.9075) == pytest.approx(
        (20_447_950.515, 4_419_435.790), abs=1e-3
    )


@pytest.mark.parametrize(
    ("lon", "lat", "side_m", "name"),
    [(116.3913, 39.9075, 1000, "E20447N4419"), (116.3913, 39.9075, 500, "E20447N4419d")],
)
def test_a_square_is_named_for_its_kilometre_lines(lon, lat, side_m, name):
    square = Square.at(lon, lat, side_m)
    assert (square.name, Square.named(name)) == (name, square)
    centre_m = Transformer.from_crs(4490, 4498, always_xy=True).transform(*square.centre)
    assert [m % side_m for m in centre_m] == pytest.approx([side_m / 2] * 2, abs=1e-3)


@pytest.mark.parametrize("place", [(151.2, -33.87), (-0.1, 51.5), (179.999, -16.8), (0.1, -0.001)])
def test_a_name_reads_back_anywhere(place):
    square = Square.at(*place, 500)
    assert Square.named(square.name) == square
    assert square.offset(*place)[0] < 354


def test_with_no_channels_the_seven_are_measured_with_the_rms_detector():
    channels = noise_channels(survey_of())
    assert [c.frequency_hz / 1e6 for c in channels] == [0.5, 5, 45, 150, 450, 800, 900]
    assert {(c.detector, c.bandwidth_hz) for c in channels} == {("rms", 10e3)}


def test_another_detector_is_refused():
    with pytest.raises(InputError, match="RMS detector"):
        noise_channels(survey_of(channel={"frequency": "45 MHz", "detector": "peak"}))


@pytest.mark.parametrize(
    ("noise", "complaint"),
    [
        ({"grid": "2 km"}, '"0.5 km" or "1 km"'),
        ({"rate": "1 Hz"}, "2 to 10 samples"),
        ({"rate": "11 Hz"}, "2 to 10 samples"),
        ({"self_noise": 6}, "with its unit"),
        ({"self_noise": "0 uV"}, "with its unit"),
        ({"bandwidth": 10000}, "has no unit"),
        ({"bandwidth": {"forty": "9 kHz"}}, "Cannot read"),
        ({"fast_hours": ["7-9"]}, "07:00-09:00"),
        ({"fast_hours": ["07:00-25:00"]}, "07:00-09:00"),
        ({"receiver_vswr": 2}, "Add both"),
        ({"purpose": "artery", "grid": "1 km"}, "has a grid"),
        ({"voltmeter": 3}, "name of a file"),
    ],
)
def test_bad_settings(noise, complaint):
    with pytest.raises(InputError, match=complaint):
        survey_of(noise)


def curve(tmp_path, text):
    path = tmp_path / f"curve{len(text)}.csv"
    path.write_text(text, encoding="utf-8")
    return str(path)


# A power of 1 over 8 kHz, which falls to 0 within 2 kHz on each side: 10 kHz in all.
@pytest.mark.parametrize(
    ("header", "across", "high", "low"),
    [
        ("offset (kHz),amplitude", (-6, -4, 4, 6), 0.9, 0),
        ("频率 (MHz),功率 (mW)", (45.006, 45.004, 44.996, 44.994), 3, 0),
        ("frequency_khz,level_dbm", (44994, 44996, 45004, 45006), -30, -130),
    ],
)
def test_bandwidth_from_a_measured_response(tmp_path, header, across, high, low):
    rows = "".join(f"{f},{v}\n" for f, v in zip(across, (low, high, high, low), strict=True))
    survey = survey_of({"bandwidth": curve(tmp_path, f"{header}\n{rows}")})
    assert noise_bandwidth(survey, 45_000_000) == (pytest.approx(10e3), "response")


def test_an_amplitude_is_squared(tmp_path):
    text = "offset_khz,amplitude\n-8,0\n-4,0.5\n0,1\n4,0.5\n8,0\n"
    assert noise_bandwidth(survey_of({"bandwidth": curve(tmp_path, text)}), 5).hz == pytest.approx(
        6e3
    )


@pytest.mark.parametrize(
    ("key", "text", "complaint"),
    [
        ("bandwidth", "offset_khz,amplitude\n-4,0.5\n0,1\n4,0\n", "on both sides"),
        ("bandwidth", "offset_khz,thing\n-4,0\n0,1\n4,0\n", "needs a column"),
        ("bandwidth", "offset_khz,amplitude\n-4,0\n0,1\n0,1\n4,0\n", "twice"),
        ("voltmeter", "level_dbuv,voltage_mv\n0,1\n10,3\n20,3\n", "does not rise after 10"),
        ("voltmeter", "level_dbuv,voltage_mv\n0,0\n10,3\n", "does not rise after 0"),
        ("voltmeter", "level_dbuv,voltage\n0,1\n10,3\n", "Head the columns"),
    ],
)
def test_bad_curves(tmp_path, key, text, complaint):
    with pytest.raises(InputError, match=complaint):
        survey_of({key: curve(tmp_path, text)})


def test_settings_are_stored_in_full(tmp_path):
    survey = survey_of({
        "voltmeter": {"45 MHz": curve(tmp_path, "level_dbm,voltage_v\n-107,0.001\n-87,0.01\n")},
        "bandwidth": curve(tmp_path, "offset_khz,power\n-5,0\n0,1\n5,0\n"),
        "self_noise": {"45 MHz": "6 dBuV", "0.9 GHz": "2 µV"},
        "fast_hours": "23:30-01:00",
    })  # fmt: skip
    for file in tmp_path.glob("*.csv"):
        file.unlink()
    assert Survey.model_validate_json(survey.model_dump_json()) == survey
    assert survey.noise.voltmeter.at(45_000_000).level_dbuv == (0, 20)
