"""GNSS receivers, odometers and radio receivers."""
