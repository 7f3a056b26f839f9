"""What every report and record sheet must say about its figures."""

from drivetest.common.language import _
from drivetest.store.summary import Summary


def caveats(summary: Summary) -> list[str]:
    found = []
    if summary.simulated:
        found.append(_("These data are simulated. They describe no real place or signal."))
    if not summary.calibrated:
        found.append(
            _(
                "The receiver is uncalibrated. Levels are in dB from an unknown reference: "
                "their differences hold, but they are not field strengths."
            )
        )
    if summary.nominal:
        found.append(
            _(
                "An antenna or cable table is nominal: computed for its type, not measured on "
                "this one. The figures may be off by several dB."
            )
        )
    return list(dict.fromkeys([*found, *summary.warnings]))
