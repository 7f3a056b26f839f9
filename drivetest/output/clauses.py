"""The rows of a table of conformance to a method."""

from collections.abc import Mapping
from dataclasses import dataclass

from drivetest.common.quantities import format_frequency
from drivetest.output.text import listed

Finding = tuple[bool | None, str]


@dataclass(frozen=True)
class Clause:
    reference: str  # such as "SRMC 5.2.2"
    requirement: str
    met: bool | None  # None: the record does not tell
    finding: str  # the evidence, the reason, or what is missing to know


def over_channels(reference: str, requirement: str, findings: Mapping[int, Finding]) -> Clause:
    """One row for all frequencies: the worst result, with the findings that led to it."""
    results = {met for met, _text in findings.values()}
    worst = next((result for result in (False, None, True) if result in results), None)
    texts = {f: text for f, (met, text) in findings.items() if met == worst}
    if len(texts) == len(findings) and len(set(texts.values())) == 1:
        return Clause(reference, requirement, worst, next(iter(texts.values())))
    lines = (f"{format_frequency(f)}: {text}" for f, text in texts.items())
    return Clause(reference, requirement, worst, listed(lines, "\n"))
