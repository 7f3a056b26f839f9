"""Who may ask the server, and which notes it takes."""

import hmac
import ipaddress
import json
import re
import threading
import unicodedata
from collections import deque
from email.message import Message

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.output.text import NOTE_KINDS

MAX_NOTE_CHARACTERS = 500
MAX_NOTE_BYTES = 8192
NOTES_A_MINUTE = 30
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9.-]+))(?::\d+)?")


class Access:
    def __init__(self, host: str | None, token: str | None) -> None:
        self._names = {"localhost", (host or "localhost").lower()}
        self._token = token

    def allows(self, headers: Message, token: str, *, opens_page: bool) -> bool:
        host = headers.get("Host", "").lower()
        if (
            not self._ours(host)
            or headers.get("Origin", f"http://{host}").lower() != f"http://{host}"
        ):
            return False
        # A link on another site may open the page. Nothing else from there is answered.
        followed_link = opens_page and headers.get("Sec-Fetch-Dest") == "document"
        if (
            headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
            and not followed_link
        ):
            return False
        return self._token is None or hmac.compare_digest(token.encode(), self._token.encode())

    def _ours(self, host: str) -> bool:
        """Any other name may be a foreign site's, pointed at this computer (DNS rebinding)."""
        if not (match := _HOST.fullmatch(host)):
            return False
        try:
            return ipaddress.ip_address(match[1] or match[2]).is_loopback or bool(self._token)
        except ValueError:
            return match[2] in self._names


def read_note(body: bytes) -> tuple[str, str]:
    """A posted note's kind and text, in one line and without control characters."""
    try:
        note = json.loads(body)
        kind, text = note["kind"], note.get("text", "")
    except (ValueError, KeyError, TypeError, RecursionError):
        kind = text = None
    if not (isinstance(kind, str) and kind in NOTE_KINDS and isinstance(text, str)):
        raise InputError(_("A note has a kind ({kinds}) and a text.", kinds=", ".join(NOTE_KINDS)))
    text = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text).strip()
    if len(text) > MAX_NOTE_CHARACTERS:
        raise InputError(_("Shorten this text to {count} characters.", count=MAX_NOTE_CHARACTERS))
    if kind == "text" and not text:
        raise InputError(_("Write something first."))
    return kind, text


class NoteRate:
    def __init__(self) -> None:
        self._taken_s: deque[float] = deque(maxlen=NOTES_A_MINUTE)
        self._lock = threading.Lock()

    def admits(self, now_s: float) -> bool:
        with self._lock:
            if len(self._taken_s) == NOTES_A_MINUTE and now_s - self._taken_s[0] < 60:
                return False
            self._taken_s.append(now_s)
            return True
