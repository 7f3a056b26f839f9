"""One small measurement for each procedure, made through the public interface alone.

Each is at 100 MHz, and reads one level for 80 % of its route, time, positions or spectrum, and
13 dB less for the rest. So its median and its maximum are that level.
"""

import json
from datetime import UTC, datetime, timedelta

import drivetest

PROCEDURES = ("mobile", "fixed", "portable", "noise", "site")
READING = 24.3
DIP_DB = 13
# GB/T 15658 (4) at 100 MHz in 10 kHz: Fa = E − 20 lg 100 − 10 lg 10,000 + 95.5.
FA_OVER_FIELD_DB = 15.5
_MARK_DEG = 2.39834 / 111_319.49  # 0.8 λ along the equator
_START = datetime(2026, 3, 2, 9, tzinfo=UTC)
_SECTIONS = {
    "noise": 'noise = {bandwidth = "10 kHz"}',
    "site": 'site = {limit = 45, bandwidth = "10 kHz", lat = 0.5, lon = 30}',
}


def write_survey(path, procedure, *, factor=7, channels=('frequency = "100 MHz"',)):
    lines = [
        f'procedure = "{procedure}"',
        'timezone = "UTC"',
        f"antenna = {{factor = {json.dumps(factor)}}}",
        f"channel = [{', '.join(f'{{{channel}}}' for channel in channels)}]",
        _SECTIONS.get(procedure, ""),
    ]
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def example_run(path, procedure, *, reading=READING, unit="dBuV", simulated=False, **survey):
    """Imported, and not analysed. The folder's name is also the point's."""
    rows = list(_rows(procedure, path.name, reading))
    table = path.with_suffix(".csv")
    lines = [rows[0], *(row.values() for row in rows)]
    table.write_text("".join(",".join(map(str, line)) + "\n" for line in lines), encoding="utf-8")
    settings = write_survey(path.with_suffix(".toml"), procedure, **survey)
    drivetest.import_files(table, path, survey=settings, unit=unit)
    if simulated:  # as a logger marks it
        info = json.loads((path / "run.json").read_text(encoding="utf-8"))
        (path / "run.json").write_text(json.dumps(info | {"simulated": True}), encoding="utf-8")
    return path


def _rows(procedure, point, reading):
    count = {"mobile": 2000, "fixed": 600, "portable": 10, "noise": 1000, "site": 20}[procedure]
    for n in range(count):
        if procedure == "mobile" and n in range(310, 330, 3):  # a bin to drive again
            continue
        ripple_db = 0.002 * (n % 2)  # a level that never moves is a stuck receiver's
        level = round(reading - DIP_DB * (0.4 <= n / count < 0.6) + ripple_db, 3)
        step_s = {"mobile": 0.2, "noise": 0.5}.get(procedure, 1)
        time = (_START + timedelta(seconds=n * step_s)).isoformat(timespec="milliseconds")
        row = {"time": time, "frequency_mhz": 100, "level": level, "lat": 0.5, "lon": 30}
        yield (
            row
            | {
                "mobile": {"lat": 0.001, "lon": round(30 + n * _MARK_DEG, 8)},
                "fixed": {"point": point},
                "portable": {"point": point, "position": n + 1},
                "noise": {"point": point, "area": "residential"},
                "site": {"frequency_mhz": round(100 + n / 100, 2), "polarisation": "vertical"},
            }[procedure]
        )
