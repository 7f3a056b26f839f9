"""What the loggers that stand at a point have in common."""
