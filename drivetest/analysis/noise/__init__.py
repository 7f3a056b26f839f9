"""Urban radio noise (GB/T 15658): from the readings of one run, or of a census, to its tables."""

from drivetest.analysis.noise.run import analyze

__all__ = ["analyze"]
