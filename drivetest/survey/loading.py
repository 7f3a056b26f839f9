"""Reading survey.toml, with messages that name the file, the key and the remedy."""

from pathlib import Path

from drivetest.survey.model import Survey
from drivetest.survey.validation import read_toml, validate


def load_survey(path: Path) -> Survey:
    content, text = read_toml(path)
    survey = validate(Survey, content, origin=str(path), folder=path.parent, text=text)
    survey.note_files([path.absolute()])
    return survey
