"""Each procedure from logging to report, on simulated devices."""
