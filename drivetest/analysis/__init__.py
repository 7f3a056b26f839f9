"""From a run's raw record to its tables."""
