"""The live page for driver and operator, served by a process of its own."""

from drivetest.procedures.mobile.live.launch import serve, watcher_at

__all__ = ["serve", "watcher_at"]
