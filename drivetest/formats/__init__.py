"""Other people's files: tables, NMEA, GPX, calibration tables and sweeps."""
