"""Taking readings: the trigger loop, and the schedules of the other procedures."""
