"""Making a run folder from other loggers' files."""
