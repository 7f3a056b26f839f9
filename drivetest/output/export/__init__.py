"""A run's tables as files for a GIS, Google Earth, Excel or a navigation device."""
