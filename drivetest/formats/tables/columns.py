"""What a column's heading says: its name, its unit, and the role that the name stands for."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import FREQUENCY, fold_unit
from drivetest.formats.tables.cells import clean
from drivetest.method.levels import find_level_unit

# Whole headings, folded. Those before the bar also count as one word of a longer heading.
_VOCABULARY = {
    "time": "time timestamp datetime utc 时间 时刻 | t ts epoch unix unixtime gpstime utctime "
    "localtime dateandtime timeutc zeit uhrzeit elapsed 时间戳 日期时间 время 時刻 日時 시간",
    "date": "date 日期 | day datum",
    "lat": "lat latitude 纬度 北纬 緯度 | rlat rxlat gpslat breite breitengrad широта 위도",
    "lon": "lon long lng lgt longitude 经度 东经 經度 経度 | rlon rxlon gpslon länge längengrad "
    "долгота 경도",
    "x": "easting utmx 东坐标 横坐标 | x east utme x坐标 坐标x",
    "y": "northing utmy 北坐标 纵坐标 | y north utmn y坐标 坐标y",
    "frequency": "frequency freq 频率 频点 頻率 | f frequencies frequenz fréquence",
    "level": "level rssi rss rsrp rscp rxlev rxlevel reading strength 场强 电平 读数 場強 電平 "
    "信号强度 | signal power rxpower receivedpower pwr field efield measured amplitude ampl amp "
    "magnitude voltage value pegel feldstärke vrms 功率 接收功率 幅度 电压 测量值 强度",
    "unit": "| unit units levelunit 单位",
    "speed": "speed velocity 速度 车速 | sog",
    "point": "测点 测量点 测试点 监测点 | point pointname pointid pointno site station location "
    "点位 点名 点号 地点 测量地点 测试地点",
    "position": "| position pos positionno 位置 位置号 位置编号 位置序号 测量位置",
    "area": "| area areatype areakind 区域 区域类型 区域类别 功能区 地区类型",
    "polarisation": "polarisation polarization 极化 | pol",
    "azimuth": "azimuth 方位 | az direction 方向 天线方向",
    "height": "| height antennaheight antheight 高度 天线高度 天线高",
    "name": "| name id no label 名称 序号 编号 台站 台站名称",
    "factor": "factor af 天线系数 天线因子 | k ka acf antennafactor antennenfaktor transducer 系数",
    "gain": "gain 增益 | g gewinn",
    "loss": "loss attenuation s21 损耗 衰减 插损 线损 | att atten il cableloss dämpfung",
    "limit": "limit 限值 限制 |",
    "offset": "offset correction 修正 校正 偏移 |",
}
_PARTS = {role: names.partition("|")[0].split() for role, names in _VOCABULARY.items()}
_WHOLE = {role: set(names.replace("|", "").split()) for role, names in _VOCABULARY.items()}

_FREQUENCY_UNITS = {unit.lower(): float(scale) for unit, scale in FREQUENCY.units.items()} | {
    prefix + hertz: scale
    for prefix, scale in {"": 1.0, "千": 1e3, "兆": 1e6, "吉": 1e9}.items()
    for hertz in ("赫", "赫兹")
}
_OTHER_UNITS = (
    "db/m db1/m dbm-1 dbi dbd dbua/m dbua m cm km ft s sec ms us ns min h deg degree degrees ° 度 "
    "米 秒 瓦 千瓦 kw m/s km/h kmh kph mph kn knots % rad"
)
LEVEL_UNIT_SETTINGS = (
    "yaxisunits", "yaxisunit", "yunit", "tracedataunit", "dataunit", "amplitudeunit", "levelunit",
    "unit", "units", "单位",
)  # fmt: skip
_BRACKETED = re.compile(r"(.*?)[(\[{【<](.*)[)\]}】>]")
FREQUENCY_IN_NAME = re.compile(r"(?<![\d.,])(\d+(?:[.,p]\d+)?)[ _]?([kmg]?hz)(?![a-z])", re.I)
_INDEX = re.compile(r"(?<=[)\]]) ?[(\[]\d{1,2}[)\]]$")  # "RSCP (dBm)(0)": the first of several
_POLARISATIONS = {
    "vertical": ("v", "ver", "vert", "vertical", "vertikal", "vpol", "垂直", "垂直极化"),
    "horizontal": ("h", "hor", "horz", "horiz", "horizontal", "hpol", "水平", "水平极化"),
}
_LOWER = re.compile(r"min(imum)?|low(er)?|lo|lb|.*(最小|下[限界]).*")
_UPPER = re.compile(r"max(imum)?|high(er)?|upper|hi|ub|.*(最大|上[限界]).*")
_SPREAD = re.compile(r"sd|std(d?ev)?|.*标准差.*")
MAX_NAME_CHARACTERS = 200
_LONG_WORD = 8  # letters, from which a word is known even when run together with others


def fold_name(name: str) -> str:
    """One spelling for a name: lower case, and only its letters and digits."""
    return "".join(filter(str.isalnum, clean(name).lower()))


def polarisation_of(text: str) -> str | None:
    return next((name for name, ways in _POLARISATIONS.items() if fold_name(text) in ways), None)


def polarisation_in(words: Iterable[str]) -> str | None:
    """That which one of the words stands for, if no other does."""
    parts = (part for word in words for part in re.split("(水平|垂直)", word))
    found = set(filter(None, map(polarisation_of, parts)))
    return found.pop() if len(found) == 1 else None


def plain_unit(unit: str) -> str:
    """One spelling for a unit, without brackets: "dB(μV/m)" is "dbuv/m"."""
    return re.sub(r"[][(){}]", "", fold_unit(unit)).replace("_", "/")


def hertz_in(unit: str) -> float | None:
    """How many hertz a unit of frequency is; None for any other unit."""
    return _FREQUENCY_UNITS.get(plain_unit(unit))


def is_unit(text: str) -> bool:
    unit = plain_unit(text)
    if unit in ("power", "amplitude"):  # as headings these are names
        return False
    if not unit.startswith("db") and re.search(r"\w[ (\[]+\w", text):  # "P (W)" is not pW
        return False
    return unit in (*_OTHER_UNITS.split(), *_FREQUENCY_UNITS) or bool(find_level_unit(unit))


@dataclass(frozen=True)
class Column:
    index: int
    heading: str  # as written; empty where the table has no header
    name: str = ""  # the heading without its unit
    unit: str = ""  # as `plain_unit` spells it

    @property
    def title(self) -> str:
        """What messages call it, and what a flag may call it."""
        return self.heading or str(self.index + 1)

    @cached_property
    def key(self) -> str:
        return fold_name(self.name)

    @cached_property
    def words(self) -> list[str]:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name)
        return re.findall(r"[^\W_]+", spaced.lower())

    @property
    def frequency_hz(self) -> float | None:
        """The frequency in a heading such as "Level 98.5 MHz"."""
        match = FREQUENCY_IN_NAME.search(self.heading)
        if not match:
            return None
        return float(re.sub("[,pP]", ".", match[1])) * _FREQUENCY_UNITS[match[2].lower()]

    def is_named(self, role: str) -> bool:
        """Whether the whole name stands for `role`."""
        return self.key in _WHOLE[role]

    def suggests(self, role: str) -> bool:
        """Whether the name, or a word of it, stands for `role`."""
        words = {*self.words, *(word.rstrip("0123456789") for word in self.words)}
        return self.is_named(role) or any(
            part in (words if part.isascii() and len(part) < _LONG_WORD else self.key)
            for part in _PARTS[role]
        )

    @property
    def is_known(self) -> bool:
        return any(self.suggests(role) for role in _VOCABULARY)


def parse_heading(index: int, heading: str, unit_below: str = "") -> Column:
    """A column from its heading, and from its cell in a row of units."""
    heading = " ".join(clean(heading[:MAX_NAME_CHARACTERS]).split())
    name, unit = _split_unit(_INDEX.sub("", heading))
    if not unit and unit_below:
        if is_unit(unit_below) or plain_unit(unit_below).startswith("db"):
            unit = unit_below
        elif plain_unit(unit_below) == "utc":
            name += " UTC"
    return Column(index, heading, name, plain_unit(unit))


def _split_unit(heading: str) -> tuple[str, str]:
    if is_unit(heading) and len(heading) > 1:
        return "", heading
    # The longest ending that is a unit: "E/dB(uV/m)", "level_dbuv_m", "频率MHz", "FreqMHz".
    for edge in re.finditer(
        r"[ _/,(\[【-]+|(?<=[^\x00-\x7fμ])(?=[A-Za-z])|(?<=[a-z]{2})(?=[kMG]?Hz|dB)", heading
    ):
        name, ending = heading[: edge.start()], heading[edge.end() :].rstrip("】")
        if ending.lower() == "min" and not Column(0, name, name).suggests("time"):
            continue  # the least, and not minutes
        if name and is_unit(ending) and not (hertz_in(ending) and name[-1].isdigit()):
            return name.removesuffix(" in"), ending
    if match := _BRACKETED.match(heading):
        inside = re.split("[,;]", match[2])
        if unit := next((part for part in inside if is_unit(part)), ""):
            return match[1] + heading[match.end() :], unit
        if plain_unit(match[2]).startswith("db"):  # a unit all the same, though not one of ours
            return match[1], match[2]
    return heading, ""


def with_role(columns: Iterable[Column], role: str) -> list[Column]:
    """The columns named for `role`; if there are none, those that suggest it."""
    suggesting = [column for column in columns if column.suggests(role)]
    return [column for column in suggesting if column.is_named(role)] or suggesting


def without_bounds(columns: list[Column], numbers: Callable[[Column], list[float]]) -> list[Column]:
    """A value, less the lowest and the highest that stand beside it."""

    def named(bound: re.Pattern[str]) -> list[Column]:
        return [c for c in columns if any(map(bound.fullmatch, c.words))]

    lower, upper = named(_LOWER), named(_UPPER)
    # A maximum alone is a measurement of its own, such as a trace on hold.
    keys = {column.key for column in columns}
    beside = named(_SPREAD) + [
        column
        for column in lower + upper
        if (lower and upper) or any(column.key.replace(w, "", 1) in keys for w in column.words)
    ]
    columns = [column for column in columns if column not in beside] or columns
    if len(columns) == 3 and not any(column.is_known for column in columns[1:]):
        rows = list(zip(*map(numbers, columns), strict=False))
        rising, falling = (a <= v <= b for v, a, b in rows), (a >= v >= b for v, a, b in rows)
        if len(rows) > 2 and (all(rising) or all(falling)):
            return columns[:1]
    return columns


def listing(columns: Sequence[Column]) -> str:
    shown = ", ".join(f'"{column.title}"' for column in columns[:20])
    return shown + (" …" if len(columns) > 20 else "")


def pick(columns: Sequence[Column], wanted: str) -> Column:
    """The column that a user names: by its heading, with or without the unit, or by number."""
    for found in (
        [column for column in columns if column.heading == clean(wanted)],
        [column for column in columns if fold_name(column.heading) == fold_name(wanted) != ""],
        [column for column in columns if column.key == fold_name(wanted) != ""],
        [column for column in columns if str(column.index + 1) == wanted.strip()],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            numbers = ", ".join(str(column.index + 1) for column in found)
            raise InputError(
                _(
                    'Columns {numbers} are all called "{name}". Give the number of one.',
                    numbers=numbers,
                    name=wanted,
                )
            )
    raise InputError(
        _(
            'There is no column "{name}". The columns are {columns}.',
            name=wanted,
            columns=listing(columns),
        )
    )
