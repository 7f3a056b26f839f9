"""The commands' own functions, with paths or run folders, and flags as keywords."""

from pathlib import Path

from drivetest.analysis.options import AnalysisOptions
from drivetest.importer import importing
from drivetest.procedures import PROCEDURES, verbs


def analyze(runs, *, out=None, survey=None, amend=None, **flags):
    named = runs if isinstance(runs, list | tuple) else [runs]
    paths = [Path(getattr(run, "path", run)) for run in named]
    return verbs.analyze(paths, AnalysisOptions(**flags), out=out, survey=survey, amend=amend)


def log(survey, options):
    PROCEDURES[survey.procedure].log(survey, options)


def import_files(files, out, **flags):
    files = files if isinstance(files, list | tuple) else [files]
    return importing.import_files(files, out, verbs.check_input_files, **flags)
