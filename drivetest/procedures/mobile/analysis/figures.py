"""Percentiles, covered shares and the verdict of one frequency: of each zone, and of the route."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from drivetest.analysis.streaming import BLOCK_BINS, blocks
from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.method.mobile import MIN_SAMPLES, MIN_ZONE_BINS
from drivetest.method.verdict import Bound, Shares, Verdict, exceeded_with_bounds
from drivetest.procedures.mobile.analysis.account import Account
from drivetest.procedures.mobile.analysis.other_roads import OtherRoads
from drivetest.procedures.mobile.analysis.zoning import Zones
from drivetest.store.phrases import ZONE_FLAGS
from drivetest.store.summary import OpenBecause
from drivetest.store.tables import bytes_column, table_of, text_column

PERCENTS = (1, 10, 50, 90)
PARTLY_SETTLED = 0.1  # of a zone's road

_NUMBER, _WHOLE = pa.float64(), pa.int64()
ZONES = pa.schema(
    {"frequency_hz": _WHOLE, "zone": _WHOLE, "name": pa.string(), "bins": _WHOLE,
     "valid_bins": _WHOLE, "effective_bins": _NUMBER, "e1_dbuvm": _NUMBER, "e10_dbuvm": _NUMBER,
     "e50_dbuvm": _NUMBER, "e90_dbuvm": _NUMBER, "threshold_dbuvm": _NUMBER,
     "probability": _NUMBER, "probability_low": _NUMBER, "probability_high": _NUMBER,
     "from_m": _NUMBER, "to_m": _NUMBER, "length_m": _NUMBER, "flags": pa.string(),
     "route_m": _NUMBER, "unmeasured_m": _NUMBER, "probability_min": _NUMBER,
     "probability_max": _NUMBER, "upper_bounds": pa.string(), "lower_bounds": pa.string(),
     "geometry": pa.binary()}
)  # fmt: skip


class Figures:
    def __init__(self, account: Account, shadowing_db: Floats | None) -> None:
        """`shadowing_db` is each bin's field less the path loss, where that was fitted."""
        self._account, self._pool, self._basis = account, account.pool, account.pool.basis
        self._other_roads = OtherRoads(self._pool, account.known, account.field_dbuvm, shadowing_db)
        self.min_samples = min(part.min_samples for part in self._pool.parts)
        self.indicative = self.min_samples < MIN_SAMPLES
        self._is_route = all(part.is_route for part in self._pool.parts)

    def of_route(self, required: float | None, *, guard_band: bool) -> dict[str, object]:
        """Fields of the channel's summary."""
        account = self._account
        shares, rows = account.shares(account.passes), np.flatnonzero(account.known)
        fields, upper, lower = self._exceeded(account.passes, rows, np.zeros(len(rows), int), 1)
        columns = self._share_columns(shares) | _percentile_columns(fields)
        whole: dict[str, object] = {n: _known(value) for n, (value,) in columns.items()}
        bounds = {
            p: _bound(*ends) for p, *ends in zip(PERCENTS, upper[:, 0], lower[:, 0], strict=True)
        }
        whole["bounds"] = {f"e{percent}": bound for percent, bound in bounds.items() if bound}

        verdict, because = None, None
        if self._basis.threshold_near_noise:
            because = "near_noise"
        elif required and self._basis.threshold_dbuvm is not None and not self._pool.excluded.all():
            margin_db, bound = self._margin(required)
            verdict, because = self._verdict(shares, required, margin_db, guard_band=guard_band)
            if because != "fading":  # or the depth of the fades would pass for a margin
                whole |= {"margin_db": margin_db, "margin_bound": bound}
        return (
            whole
            | {"verdict": verdict, "open_because": because}
            | self._interval(shares, required, verdict)
        )

    def _verdict(
        self, shares: Shares, required: float, margin_db: float | None, *, guard_band: bool
    ) -> tuple[Verdict, OpenBecause | None]:
        account, verdict = self._account, shares.verdict(required)

        def turns(taken: tuple[Bools, Bools]) -> bool:
            return account.shares(account.passes, taken=taken).verdict(required) != verdict

        if not self._is_route:
            return "inconclusive", "no_route"
        if verdict == "inconclusive":
            return verdict, "unsettled"
        if shares._replace(total=shares.total + self._pool.doubt_m).verdict(required) != verdict:
            return "inconclusive", "unseen"
        if self.indicative and turns(account.sides_without_fading()):
            return "inconclusive", "fading"
        if guard_band and (u_db := self._basis.uncertainty_db) is not None:
            close = margin_db is not None and abs(margin_db) <= u_db
            if close or turns(account.sides(u_db)) or turns(account.sides(-u_db)):
                return "inconclusive", "guard_band"
        return verdict, None

    def _margin(self, required: float) -> tuple[float | None, Bound | None]:
        """The field on the required share of the settled road, against the threshold."""
        account, sign = self._account, -1 if self._basis.interference else 1
        rows = np.flatnonzero(account.settled)
        weights, together = account.known_m(account.passes)[rows], np.zeros(len(rows), int)
        percent = [100 * (required if sign > 0 else 1 - required)]
        fields_dbuvm, marks = (
            account.field_dbuvm[rows],
            (account.shown_upper[rows], account.lower[rows]),
        )
        field, *ends = exceeded_with_bounds(fields_dbuvm, *marks, weights, together, 1, percent)
        dead, none = self._pool.no_signal[rows], np.zeros(len(rows), dtype=bool)
        if exceeded_with_bounds(fields_dbuvm, dead, none, weights, together, 1, percent)[1].any():
            return None, None  # it lies where there is no signal, and no level
        margin_db = sign * (field.item() - (self._basis.threshold_dbuvm or 0.0))
        return _known(margin_db), _bound(*(end.item() for end in ends[::sign]))

    def _interval(
        self, shares: Shares, required: float | None, verdict: Verdict | None
    ) -> dict[str, object]:
        share = self._share_columns(shares)["probability"]
        if self._basis.interference:
            share, required = 1 - share, required and 1 - required
        found = self._other_roads.of_route(self._account.passes, float(share[0]), required)
        ends = (
            np.array([end], dtype=float) for end in (found.probability_low, found.probability_high)
        )
        (low,), (high,) = self._with_unsettled(shares, *ends)
        # It is that of the settled road, which may be the better part.
        sure = verdict in ("pass", "fail") and shares.unsettled[0] <= 0.01 * shares.total[0]
        return found._asdict() | {
            "probability_low": _known(low),
            "probability_high": _known(high),
            "confidence": found.confidence if sure else None,
        }

    def _with_unsettled(self, shares: Shares, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """An interval for the settled road, widened by the road that could be either."""
        if self._basis.interference:
            low, high = 1 - high, 1 - low
        open_share = shares.greatest - shares.least
        return low * (1 - open_share), np.minimum(high + (1 - high) * open_share, 1)

    def of_zones(self, zones: Zones, passes: Floats) -> Iterator[pa.Table]:
        for some, members in blocks(zones.sizes, BLOCK_BINS):
            yield self._of_some(zones, some, zones.rows[members], passes)

    def _of_some(self, zones: Zones, some: slice, members: Ints, passes: Floats) -> pa.Table:
        account, count = self._account, len(zones.sizes[some])
        numbers = np.repeat(np.arange(count), zones.sizes[some])
        shares = account.shares(passes, members, numbers, count)
        rows, numbers = members[account.known[members]], numbers[account.known[members]]
        fields, upper, lower = self._exceeded(passes, rows, numbers, count)
        columns = self._share_columns(shares) | _percentile_columns(fields)
        above = 1 - columns["probability"] if self._basis.interference else columns["probability"]
        *ends, effective = self._other_roads.of_zones(rows, passes[rows], numbers, above)
        low, high = self._with_unsettled(shares, *ends)

        bins = np.bincount(numbers, minlength=count)
        few = np.bincount(numbers, passes[rows], count).round() < MIN_ZONE_BINS
        partly = shares.unsettled > PARTLY_SETTLED * shares.total
        # In the order of ZONE_FLAGS.
        raised = (bins == 0, few, self.indicative, self._basis.threshold_near_noise, partly)
        flags = np.where(bins == 0, 1, sum(np.left_shift(on, n) for n, on in enumerate(raised)))
        length_m = np.bincount(numbers, account.known_m(passes)[rows], count) * self._is_route
        spans_m = np.full((count, 2), np.nan) if zones.spans_m is None else zones.spans_m[some]
        names = zones.names[some] if zones.names else [""] * count
        more = {
            "frequency_hz": np.full(count, self._pool.frequency_hz),
            "zone": some.start + np.arange(count),
            "name": bytes_column([name.encode(errors="replace") for name in names], pa.string()),
            "bins": bins,
            "valid_bins": np.bincount(numbers, self._pool.valid[rows], count),
            "effective_bins": effective,
            "threshold_dbuvm": np.full(count, self._basis.threshold_dbuvm, dtype=float),
            "probability_low": low,
            "probability_high": high,
            "from_m": spans_m[:, 0],
            "to_m": spans_m[:, 1],
            "length_m": np.where(length_m > 0, length_m, np.nan),
            "flags": text_column(flags, _zone_flag_names),
            "upper_bounds": _percentile_names(upper),
            "lower_bounds": _percentile_names(lower),
            "geometry": bytes_column(zones.geometry(some), pa.binary()),
        }
        return table_of(ZONES, {**columns, **more})

    def _exceeded(
        self, passes: Floats, rows: Ints, groups: Ints, count: int
    ) -> tuple[Floats, Bools, Bools]:
        account = self._account
        # A bin with no road of its own, such as one read at a standstill, still has a rank.
        weights = np.maximum(account.known_m(passes)[rows], 1e-6)
        marks = (account.shown_upper[rows], account.lower[rows])
        return exceeded_with_bounds(
            account.field_dbuvm[rows], *marks, weights, groups, count, PERCENTS
        )

    def _share_columns(self, shares: Shares) -> dict[str, Floats]:
        judged = 1.0 if self._basis.threshold_dbuvm is not None else np.nan
        metres = 1.0 if self._is_route else np.nan
        return {
            "probability": shares.probability * judged,
            "probability_min": shares.least * judged,
            "probability_max": shares.greatest * judged,
            "route_m": shares.total * metres,
            "unmeasured_m": shares.unsettled.round(6) * metres,
        }


def _percentile_columns(fields_dbuvm: Floats) -> dict[str, Floats]:
    return {f"e{percent}_dbuvm": row for percent, row in zip(PERCENTS, fields_dbuvm, strict=True)}


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _bound(upper: bool, lower: bool) -> Bound | None:
    return "upper" if upper else "lower" if lower else None


def _percentile_names(marked: Bools) -> pa.Array:
    """For each zone, such as "e50,e90"."""
    codes = (marked << np.arange(len(PERCENTS))[:, None]).sum(axis=0)
    return text_column(
        codes, lambda code: ",".join(f"e{p}" for n, p in enumerate(PERCENTS) if code >> n & 1)
    )


def _zone_flag_names(flags: int) -> str:
    return ",".join(name for number, name in enumerate(ZONE_FLAGS) if flags >> number & 1)
