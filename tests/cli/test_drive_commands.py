import socket

import pytest

SURVEY = """\
[[channel]]
frequency = "900 MHz"
[[channel]]
frequency = "100 MHz"
[gnss]
port = "loop://"
[receiver]
kind = "scpi"
resource = "TCPIP::127.0.0.1::{port}::SOCKET"
[receiver.profile]
tune = "FREQ {{frequency_hz}}"
read = "LEV?"
unit = "dBm"
[antenna]
factor = "nominal:half-wave-dipole"
"""


@pytest.fixture
def survey(tmp_path):
    with socket.socket() as closed:  # bound, so that nobody else can answer there
        closed.bind(("127.0.0.1", 0))
        (tmp_path / "survey.toml").write_text(SURVEY.format(port=closed.getsockname()[1]))
        yield tmp_path / "survey.toml"


def test_plan_gives_the_top_speed_of_the_highest_channel(cli, survey):
    plan = cli("plan", survey, "--revisit", "10ms", "--json").json
    assert plan["max_speed_kmh"] == pytest.approx(96)
    assert [
        (c["frequency_hz"], round(c["spacing_m"], 4), round(c["bin_m"], 3))
        for c in plan["channels"]
    ] == [
        (900_000_000, 0.2665, 13.324),
        (100_000_000, 2.3983, 119.917),
    ]
    assumed = cli("plan", survey).out
    assert "86.4 km/h, set by 900 MHz" in assumed
    assert "assumes 10 ms a reading" in assumed


def test_a_flag_without_its_unit_is_named(cli, survey):
    outcome = cli("plan", survey, "--revisit", "10")
    assert (outcome.status, outcome.out) == (2, "")
    assert "--revisit: 10 has no unit" in outcome.err


def test_init_writes_a_survey_that_plans_and_never_overwrites(cli, tmp_path):
    assert cli("init", tmp_path / "new.toml").status == 0
    assert cli("plan", tmp_path / "new.toml", "--json").json["max_speed_kmh"] == pytest.approx(96)
    assert cli("init", tmp_path / "new.toml", "--procedure", "site").status == 2


@pytest.mark.parametrize(
    ("good", "bad", "message"),
    [("", "", "127.0.0.1"), ("loop://", "COM99", "Cannot open the port COM99"),
     ("100 MHz", "10 MHz", "10 MHz is outside the table half-wave-dipole.csv"),
     ('[gnss]\nport = "loop://"', "", "needs a GNSS receiver or an odometer"),
     ('port = "loop://"', 'kind = "replay"\nfile = "none.nmea"', "none.nmea")],
)  # fmt: skip
def test_log_refuses_with_one_message_before_anything_is_written(
    cli, survey, tmp_path, good, bad, message
):
    survey.write_text(survey.read_text("utf-8").replace(good, bad), "utf-8")
    outcome = cli("log", survey, "--out", tmp_path / "run")
    assert (outcome.status, outcome.err.count("Error: ")) == (2, 1)
    assert message in outcome.err
    assert not (tmp_path / "run").exists()


def test_log_refuses_a_folder_that_holds_a_run(cli, survey, tmp_path):
    (tmp_path / "run.json").write_text("{}")
    outcome = cli("log", survey, "--out", tmp_path)
    assert (outcome.status, "already holds a run" in outcome.err) == (2, True)
    assert (tmp_path / "run.json").read_text() == "{}"


def test_an_unforeseen_fault_gives_no_traceback(cli, survey, monkeypatch):
    monkeypatch.delenv("DRIVETEST_DEBUG")
    monkeypatch.setattr("drivetest.procedures.mobile.plan.plan", lambda *_: 1 / 0)
    outcome = cli("plan", survey)
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "DRIVETEST_DEBUG" in outcome.err
