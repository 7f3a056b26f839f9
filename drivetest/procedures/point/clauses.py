"""The clauses that every measurement at a point is held against."""

from collections.abc import Callable, Iterator, Sequence

from drivetest.analysis.flags import flags_in
from drivetest.analysis.places import Row
from drivetest.common.language import _
from drivetest.method import field
from drivetest.method.services import GBT_14109, LOW_BAND_HEIGHT_M, MF_HF, SAME_HEIGHT_M
from drivetest.output.clauses import Clause, Finding
from drivetest.output.equipment import Equipment
from drivetest.output.setup_clauses import setup_clauses
from drivetest.procedures.point import record
from drivetest.procedures.point.analysis import PointSetup, height_note, title
from drivetest.procedures.point.results import PointResults, sentence
from drivetest.survey.services import contradictions

Rule = tuple[str, str, Callable[[Row], Finding]]  # a clause's number, its demand, and its judge
MOST_FINDINGS = 4


def judged(
    reference: str, requirement: str, rows: Sequence[Row], judge: Callable[[Row], Finding]
) -> Clause:
    """A clause is met if it is at every point. The points that decide it are named."""
    findings = [(title(row["setup"]), *judge(row)) for row in rows]
    met = next(v for v in (False, None, True) if any(found[1] is v for found in findings))
    deciding = [(name, text) for name, verdict, text in findings if verdict is met]
    if len(deciding) == len(rows) and len({text for _name, text in deciding}) == 1:
        texts = [deciding[0][1]]
    else:
        texts = [f"{name}: {text}" for name, text in deciding[:MOST_FINDINGS]]
        if len(deciding) > MOST_FINDINGS:
            texts.append(_("and {count} more", count=len(deciding) - MOST_FINDINGS))
    return Clause(reference, sentence(requirement), met, "\n".join(map(sentence, texts)))


def margin(least_db: float) -> Callable[[Row], Finding]:
    def judge(row: Row) -> Finding:
        if (ambient_dbuvm := row["setup"].ambient_dbuvm) is None:
            return None, _("the ambient level is not known")
        margin_db = row["e50_dbuvm"] - ambient_dbuvm
        text = _("the median is {margin:.1f} dB above the ambient level", margin=margin_db)
        return bool(round(margin_db, 9) > least_db), text

    return judge


def site(row: Row) -> Finding:
    return None, row["setup"].record.site_conditions or _("left to the operator")


def _height(row: Row) -> Finding:
    setup: PointSetup = row["setup"]
    if setup.height_m is None:
        return None, height_note(setup)
    text = _("mounted at {height:g} m", height=setup.height_m)
    if setup.frequency_hz < field.HEIGHT_CORRECTED_FROM_HZ:
        return abs(setup.height_m - LOW_BAND_HEIGHT_M) <= SAME_HEIGHT_M, text
    stands_for_m = setup.reference_height_m or 0.0
    high_enough = setup.height_m >= field.LOWEST_VEHICLE_HEIGHT_M or setup.height_measured
    met = high_enough and abs(stands_for_m - field.STANDARD_HEIGHT_M) <= SAME_HEIGHT_M
    return met, f"{text}, {height_note(setup)}" if setup.height_correction_db else text


def _direction(row: Row) -> Finding:
    setup: PointSetup = row["setup"]
    return setup.aimed or None, record.direction(setup) or _("left to the operator")


def _warm_up(row: Row) -> Finding:
    if "warm_up" in flags_in(row["flags"]):
        return False, _("some readings were taken during warm-up")
    if not row["setup"].logged:
        return None, _("an imported file does not tell")
    if row["setup"].warm_up_s < field.WARM_UP_S:
        return None, _("the survey says that the receiver was switched on earlier")
    return True, _("no reading was taken during warm-up")


def _no_overload(row: Row) -> Finding:
    if "overload" in flags_in(row["flags"]):
        return False, _("the receiver was overloaded")
    if not row["setup"].shows_overload:
        return None, _("the record does not show overloads")
    return True, _("the receiver reported no overload")


def _equipment(results: PointResults) -> dict[str, Clause]:
    return {c.reference: c for c in setup_clauses(Equipment(results.run))}


def srmc(results: PointResults) -> list[Clause]:
    """Heights are judged by point, since paired readings bring their own."""
    equipment = _equipment(results)
    rules: list[Rule] = [
        (
            "5.2.2",
            _("The signal is over 6 dB above the ambient level"),
            margin(field.NEAR_NOISE_DB),
        ),
        ("5.2.3", _("An open site, clear of wires, trees and buildings"), site),
        (
            "5.4.2",
            _("The antenna at 1.5 m below 30 MHz; above, at 10 m or corrected to it"),
            _height,
        ),
        ("6.1.1", _("30 minutes of warm-up"), _warm_up),
        ("6.1.1", _("A directional antenna is turned to the maximum"), _direction),
        ("7.1", _("Readings are within the instrument's range"), _no_overload),
    ]
    clauses = [judged(f"SRMC {number}", text, results.rows, judge) for number, text, judge in rules]
    clauses += [equipment[f"SRMC {n}"] for n in ("5.3.1", "5.3.2", "5.4.1", "5.4.3", "5.5")]
    return sorted(clauses, key=lambda clause: clause.reference)


def _unless_contradicted(
    results: PointResults, clause: str, otherwise: Callable[[Row], Finding]
) -> Callable[[Row], Finding]:
    against = [found for found in contradictions(results.survey) if found.clause == clause]

    def judge(row: Row) -> Finding:
        reasons = [
            str(found.reason) for found in against if found.frequency_hz == row["frequency_hz"]
        ]
        return (False, "; ".join(reasons)) if reasons else otherwise(row)

    return judge


def _in_band(row: Row) -> Finding:
    return True, record.signal_kind(row["setup"])


def _as_set(row: Row) -> Finding:
    text = record.settings(row["setup"])
    if row["setup"].logged:
        return True, text
    return None, _("{settings}, by the survey; an imported file does not tell", settings=text)


def _mast(row: Row) -> Finding:
    setup: PointSetup = row["setup"]
    if setup.height_m is None:
        return None, height_note(setup)
    met, text = _height(row)
    low = abs(setup.height_m - field.STANDARD_HEIGHT_M) > SAME_HEIGHT_M
    if low and not setup.height_measured:
        return setup.record.altitude_m is not None, text
    return met, text


def _verified(row: Row) -> Finding:
    date = row["setup"].record.calibration_date
    return None, _("calibrated on {date}", date=date) if date else _("left to the operator")


def gbt_14109(results: PointResults, own: Sequence[Rule]) -> Iterator[Clause]:
    """With `own`, the procedure's clauses of this standard."""
    if not (rows := results.following(GBT_14109)):
        return
    polarised = _equipment(results)["SRMC 5.4.3"]
    missing = ", ".join(record.missing_letters(results))
    complete = (
        (False, _("not complete: {items}", items=missing)) if missing else (True, _("complete"))
    )
    clauses = [
        ("1", _("TV and FM broadcasting from 30 to 1000 MHz"), _in_band),
        ("5.1", _("A field-strength meter that is verified regularly"), _verified),
        ("8.1", polarised.requirement, lambda _row: (polarised.met, polarised.finding)),
        ("8.2", _("10 m; 4 m with a measured correction; or height and altitude stated"), _mast),
        ("8.3", _("A directional antenna is turned to the maximum"), _direction),
        (
            "9.1",
            _("Vision by its peak, sound and FM by their average, in 120 kHz or more"),
            _as_set,
        ),
        ("10", _("The record holds items a to k"), lambda _row: complete),
        *own,
    ]
    yield from _of_standard(results, GBT_14109, rows, clauses)


def mf_hf(results: PointResults, own: Sequence[Rule]) -> Iterator[Clause]:
    if rows := results.following(MF_HF):
        clauses = [
            ("", _("MF from 526.5 to 1606.5 kHz, HF from 2.2 to 30 MHz"), _in_band),
            ("3.1", _("The average detector, in 5 kHz"), _as_set),
            ("4", _("A flat site with no obstacle within 25 m, away from power lines"), site),
            *own,
        ]
        yield from _of_standard(results, MF_HF, rows, clauses)


def _of_standard(
    results: PointResults,
    standard: str,
    rows: Sequence[Row],
    clauses: Sequence[Rule],
) -> Iterator[Clause]:
    in_order = sorted(clauses, key=lambda clause: [int(n or 0) for n in clause[0].split(".")])
    for number, requirement, judge in in_order:
        reference = f"{standard} {number}".strip()
        yield judged(reference, requirement, rows, _unless_contradicted(results, reference, judge))
