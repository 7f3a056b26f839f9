"""The report and the record sheets of a drive."""
