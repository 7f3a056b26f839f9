"""A simulated vehicle, radio channel and devices that speak the real protocols."""
