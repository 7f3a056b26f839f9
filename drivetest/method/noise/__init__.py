"""Urban radio noise (GB/T 15658)."""
