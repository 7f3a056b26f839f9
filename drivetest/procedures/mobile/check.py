"""The check of a drive's receiver, which ends with the top speed."""

from collections.abc import Sequence

from drivetest.acquire.check.finding import CheckResult
from drivetest.acquire.check.receiver import ReceiverCheck
from drivetest.acquire.revisit import Revisit
from drivetest.common.language import _
from drivetest.method.mobile import speed_limit_kmh
from drivetest.survey.channel import Channel

SLOW_KMH = 30.0  # slower than town traffic


class DriveCheck(ReceiverCheck):
    def pace(self, channels: Sequence[Channel], revisit: Revisit) -> CheckResult:
        revisit_s = revisit.revisit_s
        limiting = max(channels, key=lambda channel: channel.frequency_hz)
        limit_kmh = speed_limit_kmh(limiting.frequency_hz, revisit_s)
        figures = {"revisit_s": revisit_s, "round_s": revisit.round_s, "max_speed_kmh": limit_kmh}
        detail = _(
            "{limit:.1f} km/h, set by {channel}, with t_r = {revisit:.2f} ms.",
            limit=limit_kmh,
            channel=limiting.label,
            revisit=revisit_s * 1e3,
        )
        if limit_kmh >= SLOW_KMH:
            return CheckResult("speed", "good", detail, figures)
        remedy = _("To drive faster, use fewer channels or a shorter measuring_time.")
        return CheckResult("speed", "warning", f"{detail} {remedy}", figures)
