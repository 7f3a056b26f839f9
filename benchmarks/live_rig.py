"""The rig's city scenario, with the live page open in a browser."""

import os
import shlex
import socket
import subprocess
import sys
import time
from contextlib import suppress

PORT = "DRIVETEST_BENCHMARK_PORT"


def wrap(arguments):
    """What the rig starts: drivetest itself, with --live added to `log`."""
    live = ["--live", os.environ[PORT]] if arguments[0] == "log" else []
    os.execv(sys.executable, [sys.executable, "-m", "drivetest", *arguments, *live])


def await_server(port, rig):
    while rig.poll() is None:
        with socket.socket() as link:
            if link.connect_ex(("127.0.0.1", port)) == 0:
                # The logger first tries the port, and lets it go again.
                link.sendall(b"GET /state HTTP/1.0\r\n\r\n")
                with suppress(OSError):
                    if link.recv(1):
                        return
        time.sleep(0.2)
    sys.exit("The rig ended before the page was served.")


def main():
    from benchmarks.measure import Figures, scratch
    from tests.support.browser import chromium, open_tab
    from tests.support.needs import SHARED

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, SHARED / "rig/rig.py", SHARED / "rig/scenarios/city.toml"]
    command += ["--command", shlex.join([sys.executable, __file__])]
    figures = Figures("The city scenario, with the live page open")
    with (
        scratch() as folder,
        chromium() as browser,
        subprocess.Popen(command, env=os.environ | {PORT: str(port), "TMPDIR": str(folder)}) as rig,
    ):
        await_server(port, rig)
        with open_tab(browser, f"http://127.0.0.1:{port}/") as tab:
            while rig.poll() is None:
                tab.page.wait_for_timeout(500)
            bins = tab.page.evaluate("live.road.channels[0].means.count")
    figures.add("Bins that the page showed", bins, at_least=15)  # the drive has about 20
    figures.add("The rig's exit status", rig.returncode, at_most=0)
    figures.finish()


if __name__ == "__main__":
    if sys.argv[1:]:
        wrap(sys.argv[1:])
    main()
