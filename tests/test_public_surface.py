"""What programs and users' files may rely on. A line of public_surface.txt is never taken out."""

import inspect
import subprocess
import sys
from pathlib import Path
from typing import get_args

import typer
from pydantic import BaseModel

import drivetest
from drivetest import method
from drivetest.cli.app import build_app
from drivetest.importer.importing import ImportFlags
from drivetest.survey.model import Survey


def commands():
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield f"drivetest {name}"
        for parameter in command.params:
            yield from (f"drivetest {name} {flag}" for flag in parameter.opts if flag[0] == "-")


def python_names(module):
    for name in module.__all__:
        found = getattr(module, name)
        yield f"{module.__name__}.{name}"
        if inspect.isfunction(found):
            for place, parameter in enumerate(inspect.signature(found).parameters.values()):
                by_place = f"{place}: " if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
                optional = "" if parameter.default is parameter.empty else "=…"
                yield f"{module.__name__}.{name}({by_place}{parameter.name}{optional})"


def survey_keys(annotation, path="survey "):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield path + (field.alias or name)
            yield from survey_keys(field.annotation, f"{path}{field.alias or name}.")
    for argument in get_args(annotation):
        yield from survey_keys(argument, path)


def surface():
    return {
        *commands(),
        *python_names(drivetest),
        *python_names(method),
        *(f"drivetest.Run.{name}" for name in vars(drivetest.Run) if name[0] != "_"),
        *(f"drivetest.import_files({name}=…)" for name in ImportFlags.__annotations__),
        *survey_keys(Survey),
    }


def test_the_public_surface_is_the_pinned_one():
    pinned = Path(__file__).with_name("public_surface.txt").read_text(encoding="utf-8")
    assert sorted(set(pinned.splitlines()) - surface()) == [], "these must keep working"
    assert sorted(surface() - set(pinned.splitlines())) == [], "pin these, and document them"


def test_help_imports_nothing_heavy():
    script = "import sys; from drivetest.cli.app import build_app; build_app(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert {"numpy", "pandas", "pyarrow", "pydantic"} & set(loaded.stdout.split()) == set()
