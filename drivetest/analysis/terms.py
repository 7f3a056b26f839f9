"""Naming each calibration term that differs from the last analysis's."""

from collections.abc import Iterator, Sequence

from drivetest.common.language import N_, _
from drivetest.common.message import Message
from drivetest.common.quantities import format_frequency
from drivetest.store.basis import Basis
from drivetest.survey.changes import UNSTATED, Keys, change_text, differences, stored, values_by_key
from drivetest.survey.model import Survey

_NAMED = 4
_SAME_DB = 0.0005
_OF_ANTENNA = ("factor", "gain", "band", "cable_loss", "height", "height_correction")
_OF_CHANNEL = ("service", "peak_difference", "detector")


def stated_terms(survey: Survey) -> Keys:
    """The keys of the survey that turn a reading into a result."""
    own = [f"{survey.procedure}.{key}" for key in survey.traits.calibration_keys]
    whole = (*own, "cable.loss", "preamplifier.gain", "receiver.offset")
    return {
        key: value
        for key, value in values_by_key(stored(survey)).items()
        if any(key == name or key.startswith(f"{name}.") for name in whole)
        or (key.startswith("antenna") and key.partition(".")[2].partition(".")[0] in _OF_ANTENNA)
        or (key.startswith("channel") and key.rpartition(".")[2] in _OF_CHANNEL)
    }


def _applied(basis: Basis) -> dict[str, float | None]:
    terms = {
        N_("antenna factor (dB/m)"): basis.antenna_factor_db_m,
        N_("cable loss less preamplifier gain (dB)"): basis.cable_loss_db,
        N_("height correction (dB)"): basis.height_correction_db,
        N_("vision peak over average (dB)"): basis.vision_addition_db,
    }
    terms[N_("receiver offset (dB)")] = basis.offset_db
    terms[N_("antenna height (m)")] = basis.height_m
    return terms


def applied_changes(old: Sequence[Basis], new: Sequence[Basis]) -> Iterator[Message]:
    """One message for all the frequencies that changed alike."""
    before = {(basis.frequency_hz, basis.point): _applied(basis) for basis in old}
    alike: dict[tuple[tuple[str, str, str], ...], dict[str, None]] = {}
    for basis in new:
        if was := before.get((basis.frequency_hz, basis.point)):
            changes = tuple(
                (name, _number(was[name]), _number(now))
                for name, now in _applied(basis).items()
                if _differ(was[name], now)
            )
            if changes:
                alike.setdefault(changes, {})[format_frequency(basis.frequency_hz)] = None
    for changes, frequencies in alike.items():
        where = ", ".join(list(frequencies)[:_NAMED]) + ", …" * (len(frequencies) > _NAMED)
        yield _changed(where, changes)


def stated_changes(run: str, old: Keys, new: Keys) -> Iterator[Message]:
    if changes := differences(old, new):
        yield _changed(run, changes)


def _changed(where: str, changes: Sequence[tuple[str, str, str]]) -> Message:
    return Message(
        "run.terms_changed",
        "{where}: the calibration has changed since the last analysis: {changes}.",
        where=where,
        changes=lambda: "; ".join(change_text(_(name), old, new) for name, old, new in changes),
    )


def _differ(old: float | None, new: float | None) -> bool:
    return old is not new if old is None or new is None else abs(old - new) > _SAME_DB


def _number(value: float | None) -> str:
    return UNSTATED if value is None else f"{round(value, 3):zg}"
