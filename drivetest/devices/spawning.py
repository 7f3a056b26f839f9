"""Starting a process that Ctrl-C does not reach: its parent tells it when to end."""

import signal
import sys
from multiprocessing.process import BaseProcess

if sys.platform == "win32":
    import ctypes

    def start_sheltered(process: BaseProcess) -> None:
        ignore_ctrl_c = ctypes.windll.kernel32.SetConsoleCtrlHandler  # a child inherits this
        ignore_ctrl_c(None, True)
        try:
            process.start()
        finally:
            ignore_ctrl_c(None, False)

else:
    from multiprocessing import resource_tracker

    def start_sheltered(process: BaseProcess) -> None:
        resource_tracker.ensure_running()  # its own start would unblock the signals
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGHUP])
        try:
            process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
