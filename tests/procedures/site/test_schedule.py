import pytest

from drivetest.common.errors import InputError
from drivetest.common.files import shipped
from drivetest.procedures.site.plan import plan, steps_of
from drivetest.survey.loading import load_survey
from tests.support.site import survey_of


def test_the_plan_of_a_full_day():
    result, lines = plan(survey_of(antenna={"factor": 20, "beamwidth": 60}))
    assert (len(result["steps"]), result["sweeps"]) == (2 * 12, 2 * 12 * 5 * 6)
    assert result["values"] == 297_001 * 720
    assert "  antenna 1 (30 MHz – 3000 MHz), horizontal: 0°, 30°, 60°, …, 330°" in lines


def test_the_sample_survey_covers_the_standard():
    result, _lines = plan(load_survey(shipped("sample_routes") / "site.toml"))
    assert len(result["steps"]) == 2 * (1 + 12 + 12)
    assert result["advice"] == ["Without a limit table under [site] there will be no verdict."]


def test_the_plan_names_what_no_antenna_covers():
    antennas = [
        {"band": ["30 MHz", "200 MHz"], "factor": 10},
        {"band": ["300 MHz", "3000 MHz"], "factor": 10, "polarisation": "vertical"},
    ]
    advice = plan(survey_of(antenna=antennas))[0]["advice"]
    assert "200 MHz – 300 MHz (vertical)" in advice[0]
    assert "200 MHz – 3000 MHz (horizontal)" in advice[1]


def test_without_a_band_the_antennas_table_gives_it(tmp_path):
    (tmp_path / "k.csv").write_text("frequency_mhz,factor_db_m\n20,10\n250,11\n", "utf-8")
    step = steps_of(survey_of(tmp_path, antenna={"factor": "k.csv"}))[0]
    assert step.parts_hz == [(30e6, 100e6), (100e6, 200e6), (200e6, 250e6)]


def test_a_bad_list_is_found_while_planning(tmp_path):
    (tmp_path / "tx.csv").write_text("lat,lon,frequency_mhz\n39,116,98\n", "utf-8")
    with pytest.raises(InputError, match="power"):
        plan(survey_of(tmp_path, site={"transmitters": "tx.csv"}))


def test_a_beamwidth_in_radians_is_refused():
    with pytest.raises(InputError, match="in degrees"):
        plan(survey_of(antenna={"factor": 20, "beamwidth": 1.05}))
