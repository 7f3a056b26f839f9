"""What the fixed and the portable procedure share."""
