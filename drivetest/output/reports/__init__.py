"""Reports and record sheets: one module for each procedure, with write_html and write_xlsx."""

import importlib
from pathlib import Path

from drivetest.common.errors import InputError
from drivetest.common.language import Language, _, use_language
from drivetest.common.progress import progress
from drivetest.store.folder import RunFolder

_WRITERS = {".html": "write_html", ".htm": "write_html", ".xlsx": "write_xlsx"}


def report(run: str | Path, out: str | Path, *, lang: Language | None = None) -> Path:
    """Write an analysed run's report (.html) or record sheet (.xlsx), and return its path.

    `lang` is "en" or "zh". Without it the language follows the locale.
    """
    out = Path(out)
    if lang not in (None, "en", "zh"):
        raise InputError(_('"{lang}" is not a language of the report. Use en or zh.', lang=lang))
    writer = _WRITERS.get(out.suffix.lower())
    if writer is None or out.is_dir():
        raise InputError(
            _(
                "Cannot write a report to {file}. Name a file that ends in .html, or in .xlsx "
                "for the record sheet.",
                file=out,
            )
        )
    folder = RunFolder(Path(run))
    procedure = folder.summary().survey.procedure
    out.parent.mkdir(parents=True, exist_ok=True)
    with progress(_("Writing the report")), use_language(lang):
        getattr(importlib.import_module(f"{__name__}.{procedure}"), writer)(folder, out)
    return out
