"""What the fixed and the portable analysis have in common."""
