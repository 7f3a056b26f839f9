"""What the tables of known programs mean, but do not say. Columns are named as `Column.key`."""

from collections.abc import Sequence
from dataclasses import dataclass

from drivetest.formats.tables.columns import Column


@dataclass(frozen=True)
class Exporter:
    name: str = ""
    known_by: tuple[str, ...] = ()  # it has all these columns
    level: tuple[str, ...] = ()  # the first of these that it has
    unit: str = ""
    highest_dbm: float | None = None  # above, it writes placeholders, or another scale
    channel: tuple[str, ...] = ()  # the first of these that is filled holds channel numbers
    rows: tuple[str, str] | None = None  # those to take, unless --where names that column


EXPORTERS = (
    # "Frequency" is MHz for Wi-Fi, a channel number for a cell, and a device's class for Bluetooth.
    Exporter(
        "WiGLE",
        ("mac", "ssid", "firstseen", "rssi"),
        ("rssi",),
        "dBm",
        -2,
        ("frequency", "channel"),
        ("type", "WIFI"),
    ),
    Exporter("OpenCellID", ("mcc", "cellid", "signal", "measuredat"), ("signal",), "dBm", -20),
    Exporter("G-NetTrack", ("operatorname",), ("level", "rsrp"), "dBm", -20),
    Exporter("G-MoN", ("system", "xci", "rsrprscp"), ("rsrprscp",), "dBm"),
    Exporter("RF Explorer", ("sweep", "date", "time", "milliseconds"), unit="dBm"),
)


def find_exporter(columns: Sequence[Column]) -> Exporter:
    """One that knows nothing, for any other table."""
    keys = {column.key for column in columns}
    return next((each for each in EXPORTERS if keys.issuperset(each.known_by)), Exporter())


def with_keys(columns: Sequence[Column], keys: Sequence[str]) -> list[Column]:
    """In the order of `keys`."""
    return [column for key in keys for column in columns if column.key == key]
