"""The page that driver and operator watch during a drive."""
