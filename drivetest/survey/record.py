"""[record] and [map]: what the report and the record sheets ask for."""

from drivetest.survey.values import File, Section


class Record(Section):
    operator: str = ""
    place: str = ""
    instrument: str = ""
    site_conditions: str = ""
    remarks: str = ""


class MapSettings(Section):
    basemap: str | None = None
    planned: File | None = None
