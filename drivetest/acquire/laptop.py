"""The computer that logs: its disk and its battery."""

import shutil
from pathlib import Path
from typing import Literal

import psutil

from drivetest.common.language import _
from drivetest.store.status import DeviceStatus

LOW_DISK_BYTES = 2e9  # a long day's journal and tables
FULL_DISK_BYTES = 2e7  # above the journal's reserve, so that living on that is an alarm
LOW_BATTERY_PERCENT = 20


def disk_status(folder: Path) -> DeviceStatus:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    free_bytes = shutil.disk_usage(existing).free
    if free_bytes >= LOW_DISK_BYTES:
        return DeviceStatus(
            name="disk", state="good", detail=_("{free:.0f} GB free", free=free_bytes / 1e9)
        )
    detail = _("Only {free:.0f} MB of disk space are left. Free some.", free=free_bytes / 1e6)
    state: Literal["fault", "warning"] = "fault" if free_bytes < FULL_DISK_BYTES else "warning"
    return DeviceStatus(name="disk", state=state, detail=detail)


def battery_status() -> DeviceStatus | None:
    """None on a computer without a battery."""
    try:
        battery = psutil.sensors_battery()
    except (AttributeError, OSError):
        return None
    if battery is None:
        return None
    if battery.power_plugged or battery.percent > LOW_BATTERY_PERCENT:
        return DeviceStatus(name="battery", state="good", detail=f"{battery.percent:.0f} %")
    detail = _(
        "The battery is down to {percent:.0f} %. Plug the computer in.", percent=battery.percent
    )
    return DeviceStatus(name="battery", state="warning", detail=detail)
