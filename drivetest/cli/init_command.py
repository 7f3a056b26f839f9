"""drivetest init"""

from pathlib import Path
from typing import Annotated

from drivetest.cli.shared import AsJson, SurveyFile, option, show
from drivetest.common.errors import InputError
from drivetest.common.files import shipped
from drivetest.common.language import _, language
from drivetest.procedures import PROCEDURES, procedure_named

HELP = _("Write a survey file to start from.")


def command(
    path: SurveyFile = Path("survey.toml"),
    procedure: Annotated[
        str, option("|".join(PROCEDURES), _("The kind of measurement."))
    ] = "mobile",
    as_json: AsJson = False,
) -> None:
    procedure = procedure_named(procedure).name
    if path.exists():
        raise InputError(
            _("{file} exists, and is never overwritten. Give another name.", file=path)
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    templates = shipped("sample_routes") / ("zh" if language() == "zh" else "")
    path.write_bytes((templates / f"{procedure}.toml").read_bytes())
    line = _(
        "Wrote {file}. Fill in your frequencies and devices, then: drivetest plan {file}", file=path
    )
    show(as_json, {"file": str(path), "procedure": procedure}, [line])
