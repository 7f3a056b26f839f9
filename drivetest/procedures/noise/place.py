"""The point that is being measured, and how far the vehicle is from it."""

import difflib
import math
from collections.abc import Iterator

import numpy as np

from drivetest.acquire.options import LogOptions
from drivetest.common.language import _
from drivetest.method.geodesy import distance_bearing
from drivetest.method.noise import rules
from drivetest.procedures.noise.layout import Layout
from drivetest.survey.model import Survey

Position = tuple[float, float]  # longitude and latitude, NaN where they are not known


class Place:
    def __init__(self, survey: Survey, options: LogOptions) -> None:
        self._survey, self._options = survey, options
        self._layout = Layout(survey.noise)
        self.name = (options.point or "").strip()
        self._planned = self._layout.planned(self.name)
        self.area = ""

    def arrive(self, here: Position) -> None:
        """Settle the name and the area. With no --point, the grid or the run's folder names it."""
        if not self.name:
            square = self._layout.square("", *here)
            self.name = square.name if square else self._options.out.resolve().name
            self._planned = self._layout.planned(self.name)
        if self._planned:
            self.name = self._planned.name
        written = self._options.area or self._layout.area(self.name, *here)
        self.area = rules.area_of(written, self._survey.noise.purpose)

    @property
    def label(self) -> dict[str, str]:
        """An area from the plan gives way to that of a corrected layer."""
        return {"point": self.name, "area" if self._options.area else "planned_area": self.area}

    def advice(self) -> Iterator[str]:
        names = [point.name for point in self._layout.points]
        if names and self.name not in names:
            close = difflib.get_close_matches(self.name, names, n=1, cutoff=0.0)
            yield _(
                'The plan has no point "{name}"; the most alike is "{other}". Logging goes on.',
                name=self.name,
                other=close[0],
            )
        if not self.area:
            yield _(
                "This point has no kind of area. Give it with --area, or a layer under [noise]."
            )

    def too_far(self, here: Position) -> bool:
        offset = self._layout.offset(self.name, self.area, *here)
        return offset is not None and not offset.allowed

    def distance_text(self, here: Position) -> str | None:
        """None where there is no planned place to be far from, or no GNSS."""
        square = self._layout.square(self.name, *here)
        target = (
            (self._planned.lon, self._planned.lat) if self._planned else square and square.centre
        )
        if not target or (math.isnan(here[0]) and not self._survey.gnss):
            return None
        if math.isnan(here[0]):
            return _("No position: the distance to the planned point is not known.")
        distance_m, bearing_deg = distance_bearing(*here, *np.array([target]).T)
        text = _(
            "The planned point is {distance:.0f} m away, on a bearing of {bearing:.0f}°.",
            distance=distance_m[0],
            bearing=bearing_deg[0],
        )
        return (
            f"{text} {_('That is too far: the data would be left out.')}"
            if self.too_far(here)
            else text
        )
