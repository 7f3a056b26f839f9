"""drivetest plan"""

from pathlib import Path
from typing import Annotated

from drivetest.cli.shared import (
    AsJson,
    SurveyFile,
    flag_value,
    option,
    read_survey,
    refuse_foreign,
    show,
)
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import DURATION

HELP = _("Work out beforehand what a survey asks for: spacing and top speed, points or sweeps.")


def command(
    path: SurveyFile,
    revisit: Annotated[
        str | None, option("TIME", _("t_r, a whole round of the channels, like 10ms (drives)."))
    ] = None,
    out: Annotated[Path | None, option("FILE", _("Where the points go (noise)."))] = None,
    as_json: AsJson = False,
) -> None:
    revisit_s = flag_value("--revisit", revisit, DURATION.positive)
    survey = read_survey(path)
    refuse_foreign(survey, "mobile", {"--revisit": revisit})
    if out and survey.procedure != "noise":
        raise InputError(_("Only a noise survey's plan writes files. Leave out --out."))
    if survey.procedure == "mobile":
        from drivetest.acquire.mobile.plan import plan as plan_drive

        result, lines = plan_drive(survey, revisit_s)
    elif survey.procedure == "noise":
        from drivetest.output.noise_plan import plan as plan_noise

        result, lines = plan_noise(survey, path, out)
    elif survey.procedure == "site":
        from drivetest.acquire.site.schedule import plan as plan_site

        result, lines = plan_site(survey)
    else:
        from drivetest.acquire.point.plan import plan as plan_point

        result, lines = plan_point(survey)
    show(as_json, result, lines)
