"""R&S monitoring receivers and their UDP stream."""
