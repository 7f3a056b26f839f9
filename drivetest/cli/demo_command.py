"""drivetest demo"""

import importlib
from itertools import count
from pathlib import Path
from typing import Annotated

from drivetest.cli.shared import PROCEDURES, AsJson, option, procedure_named, show
from drivetest.common.errors import InputError
from drivetest.common.language import _

HELP = _("Go from logging to the report on simulated devices, with no hardware.")


def command(
    out: Annotated[Path | None, option("DIR", _("The folder to make. Usually demo-run."))] = None,
    procedure: Annotated[
        str, option("|".join(PROCEDURES), _("The kind of measurement."))
    ] = "mobile",
    live: Annotated[
        str | None, option("[HOST:]PORT", _("Drive in real time, and serve the live page here."))
    ] = None,
    as_json: AsJson = False,
) -> None:
    procedure = procedure_named(procedure)
    if live and procedure != "mobile":
        raise InputError(
            _(
                '{flag} is for procedure = "{procedure}". Leave it out.',
                flag="--live",
                procedure="mobile",
            )
        )
    out = out or _free_folder()
    result = importlib.import_module(f"drivetest.demo.{procedure}").run(out, live)
    lines = [*result.lines, "", _("Open these files:"), *(f"  {file}" for file in result.files)]
    files = [str(file) for file in result.files]
    show(as_json, {"folder": str(out), "summary": result.lines, "files": files}, lines)


def _free_folder() -> Path:
    names = (Path("demo-run" if number == 1 else f"demo-run-{number}") for number in count(1))
    return next(path for path in names if not path.exists())
