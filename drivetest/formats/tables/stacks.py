"""Several tables against frequency, one below the other: traces, S-parameters, polarisations."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.tables.cells import clean, split_number
from drivetest.formats.tables.columns import fold_name, polarisation_in
from drivetest.formats.tables.lines import is_filler, setting_key, split

MAX_PARTS = 24  # more are a series of sweeps
_STARTS_ROW = re.compile(r'[\s"]*[-+.]?\d')
_NAMES = (
    re.compile(r"^\W*(trace ?(?:\d+|[a-f]))\b", re.IGNORECASE),
    re.compile(r"^\W*(?:detector|检波器?)[\s;,:=\"]+([^;,\t\"]*\w)", re.IGNORECASE),
    re.compile(r"^\W*freq[^;,\t]*[;,\t]\W*((?:quasi.?)?peak|average|avg|rms|qp)\b", re.IGNORECASE),
    re.compile(r"(?<![A-Za-z\d])(S[1-4][1-4])(?![A-Za-z\d])", re.IGNORECASE),
    re.compile(r"(horizontal|vertical|水平|垂直)(?!\s*(?:scale|axis|unit|pos))", re.IGNORECASE),
)


@dataclass
class _Block:
    head: list[str]
    start: int  # the index of its first row
    end: int
    names: tuple[str, ...] = ()


@dataclass(frozen=True)
class StackedTable:
    """One table of a stack, with the settings that hold for it."""

    names: tuple[str, ...]
    lines: list[str] = field(repr=False)
    skipped_lines: int  # added to the number of one of `lines`, it gives the file's

    @property
    def title(self) -> str:
        return " ".join(self.names)

    @property
    def polarisation(self) -> str | None:
        return polarisation_in(self.names)


def find_parts(lines: Sequence[str], separator: str, *, by_title: bool) -> list[StackedTable]:
    """None, unless they differ in name. Only `by_title` does any line above one name it."""
    blocks = list(_blocks(lines, separator))
    for block in blocks:
        block.names = _names(block.head)
    if by_title and len({block.names for block in blocks}) < len(blocks) <= MAX_PARTS:
        _name_by_title(blocks, separator)
    groups: dict[tuple[str, ...], list[_Block]] = {}
    names: tuple[str, ...] = ()
    for block in blocks:
        groups.setdefault(names := block.names or names, []).append(block)
    if not 1 < len(groups) <= MAX_PARTS:
        return []
    return [_part(lines, blocks[0].head, n or ("1",), own, separator) for n, own in groups.items()]


def _blocks(lines: Sequence[str], separator: str) -> Iterator[_Block]:
    """Runs of rows, parted by lines of text after which the frequency starts again."""
    block: _Block | None = None
    for index, line in enumerate(lines):
        if not _STARTS_ROW.match(line):
            continue
        if block and block.end == index:
            block.end += 1
            continue
        if (hz := _first_number(line, separator)) is None:
            continue
        head = list(lines[block.end if block else 0 : index])
        if block and not _names(head):
            first, last = (_first_number(lines[n], separator) for n in (block.start, block.end - 1))
            if (hz - (last or 0)) * ((last or 0) - (first or 0)) >= 0:
                block.end = index + 1
                continue
        if block and block.end - block.start > 1:
            yield block
        elif block:  # a setting that starts with a number
            head = [*block.head, lines[block.start], *head]
        block = _Block(head, index, index + 1)
    if block:
        yield block


def _first_number(line: str, separator: str) -> float | None:
    cells = [clean(cell) for cell in split(line, separator)]
    number = split_number(cells[0], ".") if sum(map(bool, cells)) > 1 else None
    return number[0] if number else None


def _names(head: list[str]) -> tuple[str, ...]:
    """Of each kind the last, as a blank trace may stand above."""
    found = ([m[1] for line in head if (m := name.search(line[:200]))] for name in _NAMES)
    return tuple(matches[-1] for matches in found if matches)


def _name_by_title(blocks: list[_Block], separator: str) -> None:
    shared = set.intersection(*(set(block.head) for block in blocks))
    for number, block in enumerate(blocks, 1):
        own = [line for line in block.head if line not in shared and re.search(r"\w", line)]
        cells = [cell for cell in split(own[-1].lstrip("#!/% "), separator) if cell] if own else []
        cells = cells[1:] if len(cells) > 1 and separator != " " else cells
        block.names = (*block.names, " ".join(cells)[:60] or str(number))


def _part(
    lines: Sequence[str],
    first_head: list[str],
    names: tuple[str, ...],
    blocks: list[_Block],
    separator: str,
) -> StackedTable:
    own = blocks[0].head
    keys = {setting_key(line, separator) for line in own}
    above = [line for line in first_head if setting_key(line, separator) not in keys]
    # What names the first table does not hold for this one.
    above = [line for line in above if not _names([line]) or re.match(r"(?i)\W*(freq|频率)", line)]
    text = [*above, *(line for line in own if is_filler(line) or setting_key(line, " ") != "end")]
    skipped, at = blocks[0].start - len(text), blocks[0].start
    for block in blocks:
        text += [""] * (block.start - at) + list(lines[block.start : block.end])
        at = block.end
    return StackedTable(names, text, skipped)


def named_part(parts: Sequence[StackedTable], wanted: str) -> StackedTable | None:
    key = fold_name(wanted)
    exact = {key, f"trace{key}", f"max{key}", f"positive{key}"}
    for found in (
        [p for p in parts if exact & {fold_name(p.title), *map(fold_name, p.names)}],
        [p for p in parts if p.polarisation and p.polarisation == polarisation_in([wanted])],
        [p for p in parts if key and not key.isdigit() and key in fold_name(p.title)],
    ):
        if len(found) == 1:
            return found[0]
    return None


def titles(parts: Sequence[StackedTable]) -> str:
    return ", ".join(f'"{part.title}"' for part in parts)


def several_parts(path: Path, parts: Sequence[StackedTable], remedy: str) -> InputError:
    found = _("{file} holds several tables: {names}.", file=path, names=titles(parts))
    return InputError(f"{found} {remedy}")
