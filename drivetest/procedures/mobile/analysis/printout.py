"""What `analyze` prints about a drive."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from drivetest.common.language import N_, _
from drivetest.common.quantities import format_frequency
from drivetest.method.flags import MEANINGS, Flag, parse_flags
from drivetest.store.phrases import basis_phrases, share_text, verdict_text
from drivetest.store.summary import ChannelSummary, Summary

MOST_LISTED = 10
_ZONES = {
    "route": N_("Zones: {count}, each {size:g} m along the route"),
    "grid": N_("Zones: {count}, on a grid of {size:g} m"),
    "areas": N_("Zones: {count}, one for each polygon"),
}


def drive_lines(summary: Summary, folder: Path) -> list[str]:
    """`folder` holds the tables."""
    if not summary.readings:
        return [_("The run holds no readings, so its tables are empty.")]
    if not summary.channels:
        return [_("No reading has both a position and a level, so there are no local means.")]
    columns = ["frequency_hz", "from_m", "to_m", "length_m", "reasons", "run"]
    with pq.ParquetFile(folder / "redrive.parquet") as file:
        redrive = file.read(columns, use_threads=False).to_pylist()
    lines = []
    if len(summary.runs) > 1:
        counts = {"count": len(summary.runs), "unchanged": len(summary.unchanged_runs)}
        lines.append(_("Runs pooled: {count}, of which {unchanged} unchanged", **counts))
    for channel in summary.channels:
        stated = summary.survey.channel(channel.frequency_hz)
        lines.append(stated.label if stated else format_frequency(channel.frequency_hz))
        mine = [row for row in redrive if row["frequency_hz"] == channel.frequency_hz]
        body = [*_figures(summary, channel), *_redrive(summary, channel, mine)]
        lines += [f"  {line}" for line in body if line]
    return lines


def _length(metres: float) -> str:
    return f"{metres:.0f} m" if metres < 1000 else f"{metres / 1000:.2f} km"


def _figures(summary: Summary, channel: ChannelSummary) -> Iterator[str | None]:
    counts = _(
        "Bins: {bins}, of which {valid} valid and {used} used",
        bins=channel.bins,
        valid=channel.valid_bins,
        used=channel.used_bins,
    )
    yield f"{counts} ({_length(channel.length_m)})" if channel.length_m else counts
    if not channel.used_bins:
        yield _("No bin has a trustworthy position and enough readings, so there are no figures.")
        return
    stated = summary.survey.channel(channel.frequency_hz)
    unit, *phrases = basis_phrases(summary, channel)
    exceeded = (
        f"E{percent} {getattr(channel, f'e{percent}_dbuvm'):.1f}"
        for percent in (stated.percentiles if stated else (10, 50, 90))
    )
    yield f"{', '.join(exceeded)} {unit}"
    yield share_text(summary, channel)
    yield verdict_text(summary, channel)
    for count, flag in (
        (channel.near_noise_bins, Flag.NEAR_NOISE),
        (channel.overload_bins, Flag.OVERLOAD),
    ):
        if count:
            yield _("{count} of the bins: {meaning}", count=count, meaning=_(MEANINGS[flag]))
    if channel.path_loss_exponent is not None:
        yield _(
            "Path loss: exponent {exponent:.2f}, {field:.1f} {unit} at 1 km, "
            "shadowing {spread:.1f} dB",
            exponent=channel.path_loss_exponent,
            field=channel.field_at_1km_dbuvm,
            unit=unit,
            spread=channel.shadowing_db,
        )
    yield _(
        _ZONES[summary.zones or "route"], count=channel.zone_count, size=round(channel.zone_m or 0)
    )
    yield _("These figures: {phrases}", phrases="; ".join(phrases))


def _redrive(
    summary: Summary, channel: ChannelSummary, rows: list[dict[str, Any]]
) -> Iterator[str]:
    if not rows:
        return
    if not channel.valid_bins and all(row["reasons"] == "sparse" for row in rows):
        yield _("No bin has its 50 readings. For valid bins, take a reading every 0.8 wavelength.")
        return
    yield _("To drive again: {length} in all", length=_length(channel.redrive_m))
    longest = sorted(range(len(rows)), key=lambda row: -rows[row]["length_m"])[:MOST_LISTED]
    for row in (rows[number] for number in sorted(longest)):
        reasons = parse_flags(row["reasons"])
        causes = reasons & ~Flag.SPARSE or reasons  # readings are missing for those reasons
        line = _(
            "km {start:.3f} to {end:.3f} ({length}): {reasons}",
            start=row["from_m"] / 1000,
            end=row["to_m"] / 1000,
            length=_length(row["length_m"]),
            reasons=", ".join(_(MEANINGS[flag]) for flag in causes),
        )
        yield f"  {row['run']}: {line}" if len(summary.runs) > 1 else f"  {line}"
    if len(rows) > MOST_LISTED:
        yield "  " + _(
            "and {count} shorter ones, in redrive.parquet", count=len(rows) - MOST_LISTED
        )
