"""What a drive's report opens with: the verdicts, and the figures behind them."""

from collections.abc import Sequence

from drivetest.common.language import N_, _
from drivetest.common.quantities import format_length
from drivetest.output.page.document import Page, Tone
from drivetest.output.table import Table
from drivetest.output.text import MISSING, interval, percent
from drivetest.procedures.mobile.report.results import ChannelResults, DriveResults
from drivetest.procedures.mobile.wording import (
    details,
    exceeded_text,
    has_unsettled_road,
    other_roads_text,
    share_text,
    verdict_text,
)
from drivetest.store.phrases import basis_phrases

MOST_LEADING_VERDICTS = 4  # more would push the table of all channels off the first screen
_TONES: dict[str | None, Tone] = {"pass": "pass", "fail": "fail", "inconclusive": "inconclusive"}
_TERMS = (
    (N_("Bin"), N_("A short piece of road, 40 wavelengths long. A road driven twice counts once.")),
    (
        N_("Local mean"),
        N_("The mean field in a bin. It evens out the quick changes from one metre to the next."),
    ),
    (
        N_("Valid"),
        N_(
            "A bin is valid if it follows the method in full. The figures also use bins that lack "
            "a few readings, if their position is sound."
        ),
    ),
    (
        N_("E10, E50, E90"),
        N_(
            "The fields reached on 10, 50 and 90 % of the road measured, so E10 is the high one. "
            "Roads that were not driven do not count."
        ),
    ),
    (
        N_("Not settled"),
        N_("Road that was driven but not measured, or not well enough to tell if it is covered."),
    ),
    (N_("Margin"), N_("How far the field could be off before the verdict turns.")),
)


def add_opening(page: Page, results: DriveResults, shown: Sequence[ChannelResults]) -> None:
    if many := len(results.channels) > MOST_LEADING_VERDICTS:
        _channel_table(page, results)
    for channel in shown:
        _verdict(page, results, channel)
    if not results.has_account:
        page.caveat(
            _(
                "An earlier release made these figures, and left out the road that has no good "
                "reading. Analyse the run again before you rely on them."
            )
        )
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
    page.heading(_("Results"))
    if len(results.channels) == 1:
        _key_figures(page, results, shown[0])
    elif not many:
        _channel_table(page, results)
    for channel in shown:
        if text := other_roads_text(channel.summary):
            page.prose(f"{channel.label}: {text}")
    page.heading(_("Terms"), 3)
    page.facts((_(term), _(meaning)) for term, meaning in _TERMS)


def _verdict(page: Page, results: DriveResults, channel: ChannelResults) -> None:
    figures, summary = channel.summary, results.summary
    asked = results.survey.analysis.required_share or figures.open_because
    tone = _TONES.get(figures.verdict, "open" if asked else "plain")
    sentences = [verdict_text(summary, figures) or "", *details(figures)]
    if figures.route_m and figures.unmeasured_m is not None and not has_unsettled_road(figures):
        sentences.append(
            _(
                "Road not measured: {length} of the {route} driven.",
                length=format_length(figures.unmeasured_m),
                route=format_length(figures.route_m),
            )
        )
    if share := share_text(summary, figures):
        headline = share
    elif figures.e50_dbuvm is None:
        headline, tone = _("No bin can be used."), "open"
        sentences.append(_("The conformance table gives the reasons."))
    else:
        median = f"{exceeded_text(figures, 50)} {results.unit}"
        halves = (
            N_("Half of the road measured reaches {level}")
            if has_unsettled_road(figures)
            else N_("Half of the route reaches {level}")
        )
        headline = _(halves, level=median)
        if figures.threshold_dbuvm is None:
            sentences.append(_("No threshold was given, so no covered share is stated."))
    basis = "; ".join(basis_phrases(summary, figures)[1:])
    page.verdict(f"{channel.label}: {headline}", *sentences, tone=tone, basis=basis)


def _key_figures(page: Page, results: DriveResults, channel: ChannelResults) -> None:
    figures = channel.summary
    tiles = [(f"E{p} ({results.unit})", exceeded_text(figures, p)) for p in channel.percentiles]
    tiles.append((_("Valid bins"), f"{figures.valid_bins} / {figures.bins}"))
    if channel.bins["distance_m"].notna().any():
        tiles.append((_("Route"), format_length(figures.route_m or figures.length_m)))
        if figures.unmeasured_m is not None:
            tiles.append((_("Not settled"), format_length(figures.unmeasured_m)))
        if not figures.indicative:
            tiles.append((_("To drive again"), format_length(figures.redrive_m)))
    page.key_figures(tiles)


def _channel_table(page: Page, results: DriveResults) -> None:
    percents = sorted({p for channel in results.channels for p in channel.percentiles})
    words = {"pass": "✓ " + _("Pass"), "fail": "✕ " + _("Fail"), "inconclusive": _("Inconclusive")}
    header = [_("Channel"), *(f"E{p}" for p in percents), _("Threshold"), _("Covered")]
    header += [
        _("Not settled"),
        _("95 % interval"),
        _("Result"),
        _("Bins"),
        _("Used bins"),
        _("Valid bins"),
    ]
    rows = (
        [
            channel.label + " *" * channel.summary.indicative,
            *(
                exceeded_text(channel.summary, p) if p in channel.percentiles else None
                for p in percents
            ),
            channel.summary.threshold_dbuvm,
            percent(channel.summary.probability),
            None if (open_m := channel.summary.unmeasured_m) is None else format_length(open_m),
            interval(channel.summary.probability_low, channel.summary.probability_high),
            words.get(
                channel.summary.verdict or "",
                _("No verdict") if channel.summary.open_because else MISSING,
            ),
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
