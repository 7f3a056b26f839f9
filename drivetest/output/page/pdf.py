"""A report printed to PDF by the user's own browser, through its DevTools protocol.

--print-to-pdf would not wait for the maps and charts, nor tell whether they were drawn.
"""

import asyncio
import base64
import json
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import psutil
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import WebSocketClientConnection, WebSocketError, websocket_connect

from drivetest.common.errors import DriveTestError
from drivetest.common.language import _

START_S, PRINT_S = 60, 300
_MAX_PDF_BYTES = 1 << 30
_COMMANDS = (
    "msedge", "microsoft-edge", "google-chrome", "google-chrome-stable", "chrome", "chromium",
    "chromium-browser",
)  # fmt: skip
_WINDOWS_HOMES = ("PROGRAMFILES(X86)", "PROGRAMFILES", "LOCALAPPDATA")
_WINDOWS_FILES = (
    "Microsoft/Edge/Application/msedge.exe",
    "Google/Chrome/Application/chrome.exe",
    "Chromium/Application/chrome.exe",
)
_MAC_NAMES = ("Microsoft Edge", "Google Chrome", "Chromium")
_FLAGS = (
    "--headless", "--remote-debugging-port=0", "--window-size=1280,1000", "--disable-gpu",
    "--no-first-run", "--no-default-browser-check", "--disable-extensions", "--disable-sync",
    "--disable-background-networking", "--disable-component-update", "--disable-quic",
    "--no-proxy-server", "--password-store=basic", "--use-mock-keychain",
)  # fmt: skip
# The page's style sheet numbers the pages from Chromium 131 on.
_OWN_NUMBERS_FROM = 131
_FOOTER = (
    '<div style="width: 100%; text-align: center; font-size: 9pt">'
    '<span class="pageNumber"></span> / <span class="totalPages"></span></div>'
)


def find_browser() -> str:
    if named := os.environ.get("DRIVETEST_BROWSER"):
        if found := shutil.which(named.strip('"')):
            return found
        raise _no_pdf(_("DRIVETEST_BROWSER names {file}, which is no program.", file=named))
    homes = filter(None, map(os.environ.get, _WINDOWS_HOMES))
    files = [Path(home, file) for home in homes for file in _WINDOWS_FILES]
    files += [Path(f"/Applications/{name}.app/Contents/MacOS/{name}") for name in _MAC_NAMES]
    for candidate in (*map(str, files), *_COMMANDS):
        if found := shutil.which(candidate):
            return found
    raise _no_pdf(_("No Edge, Chrome or Chromium was found. DRIVETEST_BROWSER can name one."))


def print_pdf(page: str, tile_origin: str) -> bytes:
    """The browser can reach no host but that of `tile_origin`."""
    browser = find_browser()
    try:
        # In a thread, since a notebook's own event loop may be running in this one.
        with ThreadPoolExecutor(1) as thread, _started(browser, tile_origin) as address:
            return thread.submit(
                asyncio.run, asyncio.wait_for(_printed(address, page), PRINT_S)
            ).result()
    except (OSError, HTTPClientError, WebSocketError):
        raise _no_pdf(
            _("{browser} did not start, or did not finish printing.", browser=browser)
        ) from None


def _no_pdf(reason: str) -> DriveTestError:
    return DriveTestError(
        _(
            "Cannot make the PDF. {reason} You can also write the report with --out report.html, "
            "open it in a browser, press Ctrl+P and choose Save as PDF.",
            reason=reason,
        )
    )


@contextmanager
def _started(browser: str, tile_origin: str) -> Iterator[str]:
    """A browser with an empty profile. Gives the address at which it takes commands."""
    host = urlsplit(tile_origin).hostname
    flags = [*_FLAGS, "--host-resolver-rules=MAP * ~NOTFOUND" + f", EXCLUDE {host}" * bool(host)]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # it does not start as root otherwise
    with tempfile.TemporaryDirectory(prefix="drivetest-", ignore_cleanup_errors=True) as folder:
        log = Path(folder, "browser.log")
        with log.open("wb") as output:
            process = psutil.Popen(
                [browser, *flags, f"--user-data-dir={folder}", "about:blank"],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        try:
            yield _address(process, log)
        finally:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                for member in family:
                    with suppress(psutil.Error):
                        member.kill()
                psutil.wait_procs(family, 1)


def _address(process: psutil.Popen, log: Path) -> str:
    """A launcher may keep the browser's words from us, and a snap its files. So look at both."""
    deadline_s = time.monotonic() + START_S
    while time.monotonic() < deadline_s and not process.poll():
        with suppress(OSError):
            if said := re.search(rb"DevTools listening on (ws://\S+)\s", log.read_bytes()):
                return said[1].decode()
            written = log.with_name("DevToolsActivePort").read_text(encoding="ascii")
            if len(lines := written.split()) == 2:
                return f"ws://127.0.0.1:{lines[0]}{lines[1]}"
        time.sleep(0.05)
    raise TimeoutError


class _DevTools:
    def __init__(self, socket: WebSocketClientConnection) -> None:
        self._socket, self._count = socket, 0
        self.session: dict[str, str] = {}

    async def call(self, method: str, **params: object) -> Any:
        self._count += 1
        request = {"id": self._count, "method": method, "params": params} | self.session
        await self._socket.write_message(json.dumps(request))
        while message := await self._socket.read_message():
            if (reply := json.loads(message)).get("id") == self._count:
                if "error" in reply or "exceptionDetails" in reply["result"]:
                    break
                return reply["result"]
        raise ConnectionError(method)


async def _printed(address: str, page: str) -> bytes:
    request = HTTPRequest(address, connect_timeout=START_S, request_timeout=START_S)
    socket = await websocket_connect(request, max_message_size=_MAX_PDF_BYTES)
    tools = _DevTools(socket)
    try:
        version = re.search(r"\d+", (await tools.call("Browser.getVersion"))["product"])
        tab = await tools.call("Target.createTarget", url="about:blank")
        attached = await tools.call("Target.attachToTarget", targetId=tab["targetId"], flatten=True)
        tools.session = {"sessionId": attached["sessionId"]}
        await tools.call("Page.setDocumentContent", frameId=tab["targetId"], html=page)
        # The text is parsed bit by bit, and the report's script comes last.
        there = "typeof readyToPrint == 'function'"
        while not (await tools.call("Runtime.evaluate", expression=there))["result"]["value"]:
            await asyncio.sleep(0.05)
        await tools.call("Runtime.evaluate", expression="readyToPrint()", awaitPromise=True)
        printed = await tools.call(
            "Page.printToPDF",
            preferCSSPageSize=True,
            printBackground=True,
            generateDocumentOutline=True,
            displayHeaderFooter=bool(version and int(version[0]) < _OWN_NUMBERS_FROM),
            headerTemplate="<span></span>",
            footerTemplate=_FOOTER,
        )
        return base64.b64decode(printed["data"])
    finally:
        # One that a launcher has started is no child of ours, and must end by itself.
        with suppress(WebSocketError):
            await socket.write_message(json.dumps({"id": 0, "method": "Browser.close"}))
        socket.close()
