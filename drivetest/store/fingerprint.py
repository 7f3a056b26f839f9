"""What ties a signed report to the raw record that it was made from."""

import hashlib
import json

from drivetest.store.completeness import analysed_runs
from drivetest.store.folder import INFO, RunFolder, read_json

_DIGITS = 32


def record_fingerprint(folder: RunFolder) -> str | None:
    """The same for every copy and every analysis. None unless all the analysed runs are at hand."""
    runs = analysed_runs(folder)
    if not runs:
        return None
    digits = hashlib.sha256(b"".join(sorted(map(_digest, runs)))).hexdigest()[:_DIGITS]
    return " ".join(digits[start : start + 4] for start in range(0, _DIGITS, 4))


def _digest(run: RunFolder) -> bytes:
    info = json.dumps(read_json(run.path / INFO), sort_keys=True)
    with run.journal() as journal:
        return hashlib.sha256(info.encode() + journal.digest()).digest()
