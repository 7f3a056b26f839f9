"""[site]: a monitoring-site survey (GB/T 25003)."""

from drivetest.survey.values import LimitCurve, Section


class Site(Section):
    limit: LimitCurve | None = None
