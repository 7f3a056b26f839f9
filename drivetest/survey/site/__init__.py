"""A monitoring-site survey (GB/T 25003): its keys, and the lists that they name."""
