import pytest
from pytest import approx

from drivetest.common.errors import InputError
from drivetest.survey.calibration import Calibration
from drivetest.survey.model import Survey
from drivetest.survey.services import contradictions
from drivetest.survey.validation import validate

FM = {"frequency": "98 MHz", "service": "fm"}
VISION = {"frequency": "184.25 MHz", "service": "tv-vision"}
MF = {"frequency": "639 kHz", "service": "mf"}
HF = {"frequency": "9.5 MHz", "service": "HF"}


def survey(channel, **more):
    return validate(Survey, {"procedure": "fixed", "channel": channel, **more}, origin="survey")


@pytest.mark.parametrize(
    ("channel", "detector", "bandwidth_hz", "period_s", "percentiles"),
    [
        ({"frequency": "98 MHz"}, None, None, 600, (10, 50, 90)),
        (FM, "average", 120e3, 3600, (50, 90)),
        (FM | {"role": "interference", "bandwidth": "200 kHz"}, "average", 200e3, 3600, (10, 1)),
        (VISION, "peak", 120e3, 3600, (50, 90)),
        (VISION | {"service": "tv-sound"}, "average", 120e3, 3600, (50, 90)),
        (MF, "average", 5e3, 3600, (10, 50, 90)),
        (HF, "average", 5e3, 3600, (10, 50, 90)),
    ],
)
def test_a_service_sets_the_channel(channel, detector, bandwidth_hz, period_s, percentiles):
    made = survey(channel)
    (one,) = made.channels
    assert (one.detector, one.bandwidth_hz, one.percentiles) == (
        detector,
        bandwidth_hz,
        percentiles,
    )
    assert made.fixed.period_of(one) == period_s
    assert contradictions(made) == []
    assert Survey.model_validate_json(made.model_dump_json()) == made


@pytest.mark.parametrize(
    ("more", "expected"),
    [({}, 60), ({"detector": "average"}, 66), ({"peak_difference": 4.5}, 64.5)],
)
def test_a_vision_carrier_is_its_peak(more, expected):
    calibration = Calibration(survey(VISION | more, antenna={"factor": 10}), "dBuV")
    assert calibration.field_dbuvm(50, 184_250_000) == approx(expected)


@pytest.mark.parametrize(
    ("channel", "more", "clause"),
    [
        (FM | {"detector": "peak"}, {}, "GB/T 14109 9.1"),
        (VISION | {"detector": "rms"}, {}, "GB/T 14109 9.1"),
        (FM | {"bandwidth": "100 kHz"}, {}, "GB/T 14109 9.1"),
        (FM | {"frequency": "9.8 MHz"}, {}, "GB/T 14109 1"),
        (FM, {"antenna": {"height": "4 m", "height_correction": "standard"}}, "GB/T 14109 8.2"),
        (FM, {"antenna": {"height": "7 m"}}, "GB/T 14109 8.2"),
        (
            FM,
            {
                "antenna": {"polarisation": "vertical"},
                "transmitter": {"lat": 0, "lon": 0, "polarisation": "horizontal"},
            },
            "GB/T 14109 8.1",
        ),
        (MF | {"frequency": "2 MHz"}, {}, "MF/HF"),
        (HF | {"detector": "rms"}, {}, "MF/HF 3.1"),
        (HF | {"bandwidth": "5.2 kHz"}, {}, "MF/HF 3.1"),
        (HF, {"fixed": {"period": "10 min"}}, "MF/HF 5.2.1"),
        (HF, {"fixed": {"rate": "9 /min"}}, "MF/HF 5.2.2"),
        (MF, {"fixed": {"rate": "30 /h"}}, "MF/HF 5.2.2"),
    ],
)
def test_contradictions(channel, more, clause):
    assert [found.clause for found in contradictions(survey(channel, **more))] == [clause]


@pytest.mark.parametrize(
    ("channel", "more"),
    [
        (FM, {"antenna": {"height": "4 m", "height_correction": 6.5}}),
        (FM, {"antenna": {"height": "7 m"}, "record": {"altitude": "50 m"}}),
        (FM, {"fixed": {"period": "10 min"}}),
        (HF | {"bandwidth": "5.1 kHz"}, {"fixed": {"rate": "10 /min"}}),
    ],
)
def test_what_the_standards_allow_is_no_contradiction(channel, more):
    assert contradictions(survey(channel, **more)) == []


@pytest.mark.parametrize(
    ("channel", "more", "words"),
    [
        (FM | {"peak_difference": 5}, {}, "tv-vision"),
        (FM | {"service": "dab"}, {}, "tv-sound"),
        (FM, {"fixed": {"schedule": ["25:00-26:00"]}}, "06:00-08:00"),
        (FM, {"fixed": {"lat": 40}}, "both lat and lon"),
        (FM, {"fixed": {"rate": "200 Hz"}}, "100 Hz"),
        (FM, {"fixed": {"period": "2 d"}}, "24 h"),
        (FM, {"portable": {"pause": "-1 s"}}, "negative"),
    ],
)
def test_bad_settings(channel, more, words):
    with pytest.raises(InputError, match=words):
        survey(channel, **more)
