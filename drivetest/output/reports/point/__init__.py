"""What the fixed and the portable report have in common."""
