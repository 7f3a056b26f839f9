"""What is promised of every output, held against every procedure.

A promise prepares runs, and gives the arguments of `analyze` and a check for each output. Only
the commands and the public interface are used. The expected figures follow from
`tests.support.examples`: a reading of 24.3 dBµV is 31.3 dBµV/m with an antenna factor of 7, and
51.3 with 27.
"""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import drivetest
from tests.support.examples import (
    FA_OVER_FIELD_DB,
    PROCEDURES,
    READING,
    example_run,
    write_survey,
)
from tests.support.outputs import OUTPUTS, read_output

CHANNEL = 'frequency = "100 MHz"'
DIPOLE = "nominal:half-wave-dipole"
STORED = Path(__file__).with_name("stored_runs") / "format-1"
AT_POINTS = ("fixed", "portable", "noise", "site")
LEVELS = {
    "mobile": ("local_means", "field_dbuvm"),
    "fixed": ("stations", "e50_dbuvm"),
    "portable": ("points", "e50_dbuvm"),
    "noise": ("noise", "fa50_db"),
    "site": ("spectrum", "max_dbuvm"),
}
ABSOLUTE = re.compile(r"dB\(?[µμu]V/m|kT[0₀]b")
# These name an absolute unit only to say that it is not the run's.
DISCLAIMERS = re.compile(
    r"The survey's threshold is in dBµV/m and the run is uncalibrated"
    r"|table of frequency and dBµV/m"
)


def uncalibrated(folder, procedure):
    """The survey's threshold, ambient level and limit are fields, which these levels are not."""
    stated = [f"{CHANNEL}, threshold = 17.7, ambient = 22.9"]
    run = example_run(folder / "a", procedure, unit="dB", channels=stated)

    def check(output):
        if output.data:
            assert output.data["calibrated"] is False
            assert not re.search(r'"(threshold|ambient)_dbuvm": \d', output.text)
            assert output.data["details"].get("verdict") is None
            return
        assert "uncalibrated" in output.text
        assert not ABSOLUTE.search(DISCLAIMERS.sub("", output.text))
        assert not re.search(r"(?<![\d.:])(17\.7|22\.9)0*(?!\d)", output.text)
        assert "near_noise" not in output.text

    return [run], check


def simulated(folder, procedure):
    return [example_run(folder / "a", procedure, simulated=True)], _says("simulated")


def nominal(folder, procedure):
    return [example_run(folder / "a", procedure, factor=DIPOLE)], _says("nominal")


def threshold(folder, procedure):
    """The fields are 31.3 and 18.3: 80 % reach the flag's 25.7, and none the survey's 54.7."""
    run = example_run(folder / "a", procedure, channels=[f"{CHANNEL}, threshold = 54.7"])

    def check(output):
        if output.data:
            assert set(re.findall(r'"threshold_dbuvm": ([\d.]+)', output.text)) == {"25.7"}
            shares = drivetest.open_run(run).table(LEVELS[procedure][0])
            share = output.data["channels"][0]["probability"] if procedure == "mobile" else None
            assert (share or shares.probability[0]) == approx(0.8, abs=0.03)  # a bin is 0.025
            return
        assert re.search(r"(threshold|of|above|reaches|at)\W+25\.7(?!\d)", output.text, re.I)
        assert not re.search(r"(?<![\d.:])54\.70*(?!\d)", output.text)

    return [run, "--threshold", "25.7"], check


def corrected(folder, procedure):
    run = drivetest.analyze(example_run(folder / "a", procedure)).path
    assert _median(run, procedure) == approx(_figure(31.3, procedure), abs=0.01)
    survey = write_survey(folder / "right.toml", procedure, factor=27)
    return [run, "--survey", survey], _shows(run, procedure, 51.3, wrong=[31.3])


def pooled(folder, procedure):
    """Each run has its own correction, and both come to 51.3: 24.3 + 27, and 14.3 + 37."""
    runs = []
    for name, reading, factor in (("a", READING, 27), ("b", READING - 10, 37)):
        runs.append(example_run(folder / name, procedure, reading=reading))
        survey = write_survey(folder / "right.toml", procedure, factor=factor)
        drivetest.analyze(runs[-1], survey=survey)
    check = _shows(folder / "ab", procedure, 51.3, wrong=[31.3, 21.3, 61.3])
    return [*runs, "--out", folder / "ab"], check


def pooled_cautions(folder, procedure):
    """One run is enough, also if it is not the first."""
    first = example_run(folder / "a", procedure)
    second = example_run(folder / "b", procedure, factor=DIPOLE, simulated=True)
    return [first, second, "--out", folder / "ab"], _says("simulated", "nominal")


def _says(*words):
    def check(output):
        for word in words:
            if output.data:
                assert output.data[word] is True
            else:  # and not as in the column nominal_hz
                assert re.search(rf"\b{word}\b(?! freq)", output.text, re.I), word

    return check


def _shows(folder, procedure, field, *, wrong):
    def check(output):
        if output.data:
            assert output.data["corrected"] is True
            assert _median(folder, procedure) == approx(_figure(field, procedure), abs=0.01)
            return
        assert output.has_level(_figure(field, procedure))
        assert [each for each in wrong if output.has_level(_figure(each, procedure))] == []

    return check


def _figure(field, procedure):
    return field + FA_OVER_FIELD_DB * (procedure == "noise")


def _median(folder, procedure):
    table, column = LEVELS[procedure]
    return drivetest.open_run(folder).table(table)[column].median()


PROMISES = (uncalibrated, simulated, nominal, threshold, corrected, pooled, pooled_cautions)
OF_LEVELS = (corrected, pooled)
# Promises, procedures and outputs that do not go together, and why.
EXEMPT = (
    (PROMISES, AT_POINTS, ("map", "tif"), "Only a drive has a map."),
    ((threshold,), ("noise", "site"), OUTPUTS, "They have no threshold, and refuse the flag."),
    (OF_LEVELS, PROCEDURES, ("gpx",), "A GPX holds places and words, and no levels."),
    ((threshold,), ("mobile",), ("gpx",), "What is to be driven again depends on no threshold."),
    ((threshold,), ("fixed", "portable"), ("xlsx",), "Their forms hold no share and no threshold."),
    (
        OF_LEVELS,
        ("site",),
        ("gpkg", "geojson", "shp", "kmz"),
        "A site's layers are its station and surroundings. Its spectrum has no place.",
    ),
)


def _outputs(promise, procedure):
    exempt = [
        output
        for promises, procedures, outputs, _why in EXEMPT
        if promise in promises and procedure in procedures
        for output in outputs
    ]
    return [output for output in OUTPUTS if output not in exempt]


@pytest.mark.parametrize(
    ("promise", "procedure"),
    [(promise, name) for promise in PROMISES for name in PROCEDURES if _outputs(promise, name)],
)
def test_every_output_keeps_the_promise(cli, tmp_path, promise, procedure):
    arguments, check = promise(tmp_path, procedure)
    folder = arguments[-1] if "--out" in arguments else arguments[0]
    breaches = []
    for name in _outputs(promise, procedure):
        output = read_output(name, cli, arguments, folder)
        try:
            check(output)
        except AssertionError as error:
            breaches.append(f"{name}: {str(error)[:300]}")
    assert not breaches, "\n".join(breaches)


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_a_sound_run_carries_no_caution(cli, tmp_path, procedure):
    """Or the promises could be kept by saying everything always."""
    run = example_run(tmp_path / "a", procedure)
    for name in ("terminal", "html", "xlsx", "csv"):
        text = read_output(name, cli, [run], run).text
        assert not re.search(r"\b(uncalibrated|simulated|nominal)\b(?! freq)", text, re.I), name


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_pooling_refuses_to_mix_calibrated_with_uncalibrated(cli, tmp_path, procedure):
    runs = [example_run(tmp_path / unit, procedure, unit=unit) for unit in ("dBuV", "dB")]
    refused = cli("analyze", *runs, "--out", tmp_path / "ab")
    assert refused.status == 2 and "cannot be pooled" in refused.err
    assert not (tmp_path / "ab").exists()

    # 24.3 dB − 107 is −82.7 dBm, and so 24.3 dBµV.
    (tmp_path / "offset.toml").write_text("receiver = {offset = -107}", encoding="utf-8")
    drivetest.analyze(runs[1], survey=tmp_path / "offset.toml")
    together = drivetest.analyze(runs, out=tmp_path / "ab")
    assert together.calibrated
    assert _median(together, procedure) == approx(_figure(31.3, procedure), abs=0.01)


@pytest.mark.parametrize("procedure", ["mobile", "portable"])  # the others take no average
def test_pooling_keeps_the_average_and_refuses_to_mix_two(tmp_path, procedure):
    runs = [example_run(tmp_path / name, procedure) for name in "ab"]
    drivetest.analyze(runs[0], average="power")
    with pytest.raises(drivetest.InputError, match="--average"):
        drivetest.analyze(runs, out=tmp_path / "ab")
    drivetest.analyze(runs[1], average="power")
    assert drivetest.analyze(runs, out=tmp_path / "ab").summary()["average"] == "power"


def test_a_corrected_run_that_has_moved_is_pooled_with_its_own_lists(tmp_path):
    other = example_run(tmp_path / "b", "site")
    masts = tmp_path / "masts.csv"
    masts.write_text("name,lat,lon,frequency_mhz,power_w\nMast,0.6,30,98,1000\n", encoding="utf-8")
    survey = tmp_path / "listing.toml"
    text = (tmp_path / "b.toml").read_text(encoding="utf-8")
    survey.write_text(text.replace("site = {", 'site = {transmitters = "masts.csv", '), "utf-8")
    run = drivetest.import_files(tmp_path / "b.csv", tmp_path / "a", survey=survey, unit="dBuV")
    (tmp_path / "right.toml").write_text("antenna = {factor = 27}", encoding="utf-8")
    drivetest.analyze(run, survey=tmp_path / "right.toml")
    masts.unlink()
    together = drivetest.analyze([run.path.rename(tmp_path / "moved"), other], out=tmp_path / "ab")
    assert together.table("transmitters")["name"].tolist() == ["Mast"]


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_tables_made_elsewhere_without_the_correction_say_so(cli, tmp_path, procedure):
    run = example_run(tmp_path / "a", procedure)
    drivetest.analyze(run, survey=write_survey(tmp_path / "right.toml", procedure, factor=27))
    assert "repeat --survey" in cli("analyze", run, "--out", tmp_path / "elsewhere").err


@pytest.mark.parametrize("procedure", ["fixed", "portable"])
def test_no_legend_names_one_threshold_for_points_that_had_two(cli, tmp_path, procedure):
    runs = [
        example_run(tmp_path / name, procedure, channels=[f"{CHANNEL}, threshold = {level}"])
        for name, level in (("a", 25.7), ("b", 54.7))
    ]
    folder = drivetest.analyze(runs, out=tmp_path / "ab").path
    text = read_output("kmz", cli, [], folder).text
    assert "probability of" not in text and "thresholds differ between points" in text


@pytest.mark.parametrize("procedure", ["mobile", "fixed", "portable"])
def test_an_uncalibrated_run_takes_a_threshold_in_its_own_db(cli, tmp_path, procedure):
    run = example_run(tmp_path / "a", procedure, unit="dB", channels=[f"{CHANNEL}, threshold = 40"])
    assert "they are not compared" in cli("analyze", run).err
    given = cli("analyze", run, "--threshold", "17.7")
    assert "17.7" in given.out + read_output("csv", cli, [], run).text
    assert "not compared" not in given.err


@pytest.mark.parametrize("listed", [(474, 570), (570, 474), (570,), (400,)], ids=str)
@pytest.mark.parametrize("procedure", PROCEDURES)
def test_a_corrected_survey_cannot_change_what_was_measured(tmp_path, procedure, listed):
    """A fleet's survey may add channels, list them in another order, or lack the run's."""
    run = drivetest.analyze(shutil.copytree(STORED / procedure, tmp_path / "run"))
    before = {name: run.table(name) for name in run.tables}
    channels = ", ".join(f'{{frequency = "{mhz} MHz", threshold = 50}}' for mhz in listed)
    (tmp_path / "fleet.toml").write_text(f"channel = [{channels}]", encoding="utf-8")
    drivetest.analyze(run, survey=tmp_path / "fleet.toml")
    assert run.tables == list(before)
    for name, table in before.items():
        pd.testing.assert_frame_equal(run.table(name), table, obj=name)


# Each flag with a value, and the procedures that use it.
FLAGS = {
    ("analyze", "--threshold", "40"): ("mobile", "fixed", "portable"),
    ("analyze", "--average", "power"): ("mobile", "portable"),
    ("analyze", "--zone", "500m"): ("mobile",),
    ("analyze", "--grid", "500m"): ("mobile",),
    ("analyze", "--areas", "areas.gpkg"): ("mobile",),
    ("analyze", "--min-samples", "10"): ("mobile",),
    ("plan", "--revisit", "10ms"): ("mobile",),
    ("plan", "--out", "points"): ("noise",),
    ("log", "--live", "0"): ("mobile",),
    ("log", "--self-noise"): ("noise",),
    ("log", "--day"): ("noise",),
    ("log", "--area", "residential"): ("noise",),
}
FOR_ALL = {
    "analyze": {"--out", "--survey", "--amend", "--jobs", "--scheduler"},
    "plan": set(),
    "log": {"--out", "--duration", "--resume", "--point"},
}


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_a_flag_that_a_procedure_does_not_use_is_refused(cli, tmp_path, monkeypatch, procedure):
    monkeypatch.chdir(tmp_path)
    run = example_run(tmp_path / "a", procedure)
    subject = {"analyze": [run], "plan": ["a.toml"], "log": ["a.toml", "--out", "new"]}
    accepted = []
    for (command, flag, *value), users in FLAGS.items():
        if procedure not in users:
            done = cli(command, *subject[command], flag, *value)
            if not (done.status == 2 and flag in done.err and "Leave" in done.err):
                accepted.append(f"{command} {flag}")
    assert accepted == []
    assert not (run / "analysis.json").exists() and not (tmp_path / "new").exists()


def test_a_flag_that_changes_no_figure_gets_a_warning_and_stops_no_script(cli, tmp_path):
    done = cli("analyze", example_run(tmp_path / "a", "noise"), "--jobs", "2")
    assert done.status == 0
    assert '--jobs has no effect with procedure = "noise"' in done.err


@pytest.mark.parametrize("command", FOR_ALL)
def test_no_flag_is_missing_from_the_table(cli, command):
    offered = set(re.findall(r"^\W*?(--[a-z-]+)", cli(command, "--help").out, re.M))
    listed = {flag for name, flag, *_value in FLAGS if name == command}
    assert offered - {"--help", "--json"} == listed | FOR_ALL[command]
