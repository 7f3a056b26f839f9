"""A run's tables as files for a GIS, Google Earth, Excel or a navigation device."""

from drivetest.output.export.api import export

__all__ = ["export"]
