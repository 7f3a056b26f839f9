"""Logging urban noise at a point (GB/T 15658)."""

from drivetest.acquire.noise.logger import log

__all__ = ["log"]
