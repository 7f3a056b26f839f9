"""What a drive's report opens with: the verdicts, and the figures behind them."""

from collections.abc import Sequence

from drivetest.common.language import _
from drivetest.output.page.document import Page, Tone
from drivetest.output.table import Table
from drivetest.output.text import MISSING, interval, length, number, percent
from drivetest.procedures.mobile.report.results import ChannelResults, DriveResults
from drivetest.store.phrases import basis_phrases, verdict_text

_TONES: dict[str | None, Tone] = {"pass": "pass", "fail": "fail"}


def add_opening(page: Page, results: DriveResults, shown: Sequence[ChannelResults]) -> None:
    for channel in shown:
        _verdict(page, results, channel)
    if any(channel.summary.indicative for channel in results.channels):
        page.caveat(
            _(
                "The figures are indicative only. Bins with few readings are used, and such a "
                "mean does not average the fading out as the standard's 50 readings do."
            )
        )
    if len(shown) < len(results.channels):
        page.caveat(
            _(
                "Only the {shown} channels with the most bins have a verdict, maps and charts. "
                "The table holds all {count}.",
                shown=len(shown),
                count=len(results.channels),
            )
        )
    if len(results.channels) == 1:
        _key_figures(page, results, shown[0])
    else:
        _channel_table(page, results)
    page.prose(
        _(
            "E10, E50 and E90 are the fields reached or exceeded at 10, 50 and 90 % of the places "
            "on the route, so E10 is the high one. A bin is 40 wavelengths of road, and its local "
            "mean is one place. A road driven twice counts once. Roads that were not driven do "
            "not enter these figures."
        ),
        small=True,
    )


def _verdict(page: Page, results: DriveResults, channel: ChannelResults) -> None:
    figures, required = channel.summary, results.survey.analysis.required_share
    tone = _TONES.get(figures.verdict, "open" if required or figures.verdict else "plain")
    verdict = verdict_text(results.summary, figures)
    judged, details = [_("{sentence}.", sentence=verdict)] if verdict else [], []
    if not figures.used_bins:
        headline, tone = _("No bin can be used."), "open"
        details = [_("The conformance table gives the reasons.")]
    elif figures.probability is None:
        median = f"{number(figures.e50_dbuvm)} {results.unit}"
        headline = _("Half of the route reaches {level}", level=median)
        details.append(_("No threshold was given, so no covered share is stated."))
    else:
        headline = _(
            "{share} of the route reaches {level}",
            share=("≤ " if figures.verdict == "near_noise" else "") + percent(figures.probability),
            level=f"{figures.threshold_dbuvm:g} {results.unit}",
        )
        low, high = figures.probability_low or 0.0, figures.probability_high or 1.0
        if given := not figures.interval_withheld:
            details.append(_("95 % confidence interval: {range}.", range=interval(low, high)))
        if given and required and figures.verdict in _TONES and low < required < high:
            details.append(_("It includes the required share, so the verdict is not certain."))
    basis = "; ".join(basis_phrases(results.summary, figures)[1:]) if figures.used_bins else ""
    page.verdict(f"{channel.label}: {headline}", *judged, " ".join(details), tone=tone, basis=basis)


def _key_figures(page: Page, results: DriveResults, channel: ChannelResults) -> None:
    figures = channel.summary
    tiles = [
        (f"E{p} ({results.unit})", number(channel.exceeded_dbuvm(p))) for p in channel.percentiles
    ]
    tiles.append((_("Valid bins"), f"{figures.valid_bins} / {figures.bins}"))
    if channel.bins["distance_m"].notna().any():
        tiles.append((_("Route"), length(figures.length_m)))
        if not figures.indicative:
            tiles.append((_("To drive again"), length(figures.redrive_m)))
    page.key_figures(tiles)


def _channel_table(page: Page, results: DriveResults) -> None:
    percents = sorted({p for channel in results.channels for p in channel.percentiles})
    words = {"pass": "✓ " + _("Pass"), "fail": "✕ " + _("Fail"), "near_noise": _("No verdict")}
    header = [_("Channel"), *(f"E{p}" for p in percents), _("Threshold"), _("Covered")]
    header += [_("95 % interval"), _("Result"), _("Bins"), _("Used bins"), _("Valid bins")]
    rows = (
        [
            channel.label + " *" * channel.summary.indicative,
            *(channel.exceeded_dbuvm(p) if p in channel.percentiles else None for p in percents),
            channel.summary.threshold_dbuvm,
            percent(channel.summary.probability),
            interval(channel.summary.probability_low, channel.summary.probability_high),
            words.get(channel.summary.verdict or "", MISSING),
            channel.summary.bins,
            channel.summary.used_bins,
            channel.summary.used_valid_bins,
        ]
        for channel in results.channels
    )
    caption = _("Fields are in {unit}.", unit=results.unit)
    if any(channel.summary.indicative for channel in results.channels):
        caption += " * " + _("indicative")
    page.table(Table(header, rows), caption)
