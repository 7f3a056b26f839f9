"""What some tests need from outside. Without it they skip, but in CI they fail."""

import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"

posix = pytest.mark.skipif(
    sys.platform == "win32", reason="needs POSIX: terminals, signals, or deleting an open file"
)


def missing(what):
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing, and CI must not skip")
    pytest.skip(f"{what} is missing")


def shared_file(relative):
    """A real file under ../shared/data, read in place."""
    path = SHARED / "data" / relative
    if not path.exists():
        missing(f"../shared/data/{relative}")
    return path


def program(*names):
    """The path of the first of these programs that is installed."""
    if sys.platform == "win32" and names[0] in ("gpsd", "gpsfake", "strace"):
        pytest.skip(f"{names[0]} needs POSIX")
    return next(filter(None, map(shutil.which, names)), None) or missing(names[0])
