"""Text as people save it: in any usual encoding, packed or not, with any line ends."""

import codecs
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from drivetest.common.errors import InputError
from drivetest.common.language import _

BLOCK_BYTES = 1 << 22
MAX_LINE_BYTES = 4_000_000
# Logs pack about tenfold. Past this size and this ratio, a file is taken for a bomb.
FREELY_UNPACKED_BYTES = 64_000_000
MAX_PACKING_RATIO = 200
MAX_ZERO_BYTES = 256_000_000  # a power cut leaves runs of them, but none so long

Advance = Callable[[float], None]

_GZIP = b"\x1f\x8b\x08"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = frozenset([*"€‘’“”•–—™".encode("cp1252"), *range(0xA0, 0x100)])
_CONTROLS = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])


def read_small_text(path: Path, max_bytes: int) -> str:
    """The whole of a small file, with \\n for every line end."""
    text = whole(path, text_blocks(path), max_bytes).decode("utf-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The whole of a file, unpacked, and with UTF-16 or UTF-32 turned into UTF-8."""
    return whole(path, _narrowed(byte_blocks(path)), max_bytes)


def whole(path: Path, blocks: Iterator[bytes], max_bytes: int) -> bytes:
    """The limit also holds for the bytes on disk, of which UTF-32 needs four for a letter."""
    if path.is_file() and path.stat().st_size > 4 * max_bytes:
        raise too_large(path, max_bytes)
    content = bytearray()
    for block in blocks:
        content += block
        if len(content) > max_bytes:
            raise too_large(path, max_bytes)
    return bytes(content)


def as_utf8(content: bytes, encoding: str | None = None) -> bytes:
    """Text in UTF-8, GB18030 or Windows-1252 as sound UTF-8, with no byte-order marks."""
    if content.isascii():
        return content
    text = content.decode(encoding or _narrow_encoding(content), "replace")
    return text.replace("\ufeff", "").encode()


def too_large(path: Path, max_bytes: int) -> InputError:
    return InputError(
        _(
            "{file} holds more than {size:g} MB, the limit for this kind of file. "
            "Check that it is the right one.",
            file=path,
            size=max_bytes / 1e6,
        )
    )


def first_bytes(path: Path, count: int = 1 << 16) -> bytes:
    """The start of a file, as `read_bytes` gives it."""
    return next(_narrowed(byte_blocks(path, block_bytes=count)))


def byte_blocks(
    path: Path, advance: Advance | None = None, block_bytes: int = BLOCK_BYTES
) -> Iterator[bytes]:
    """A file's content, unpacked if it is gzip. `advance` is told of the bytes read from disk."""
    blocks = _disk_blocks(path, advance, block_bytes)
    first = next(blocks, b"")
    if first.startswith(_GZIP):
        yield from _unpacked(path, first, blocks, block_bytes)
    elif first:
        yield first
        yield from blocks


def _disk_blocks(path: Path, advance: Advance | None, block_bytes: int) -> Iterator[bytes]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(_("{file} is a folder or a device. Name a file.", file=path))
        with path.open("rb") as file:
            while block := file.read(block_bytes):
                if advance:
                    advance(len(block))
                yield block
    except OSError as error:
        raise InputError(
            _(
                "Cannot read {file}: {reason}. Check the path, and close it in other programs.",
                file=path,
                reason=error.strerror,
            )
        ) from None


def _unpacked(path: Path, packed: bytes, more: Iterator[bytes], size: int) -> Iterator[bytes]:
    """A packed file that was cut off gives what it has."""
    room = max(FREELY_UNPACKED_BYTES, MAX_PACKING_RATIO * path.stat().st_size)
    unpacker = zlib.decompressobj(wbits=31)
    while True:
        if unpacker.eof:  # several packed files may follow one another
            packed = (unpacker.unused_data + next(more, b"")).lstrip(b"\0")
            unpacker = zlib.decompressobj(wbits=31)
        try:
            block = unpacker.decompress(packed, size)
        except zlib.error:
            raise InputError(
                _("{file} is damaged and cannot be unpacked. Copy it again.", file=path)
            ) from None
        room -= len(block)
        if room < 0:
            raise unpacks_too_far(path)
        if block:
            yield block
        if not unpacker.eof:
            packed = unpacker.unconsumed_tail or next(more, b"")
            if not packed and not block:
                return


def unpacks_too_far(path: Path) -> InputError:
    return InputError(
        _(
            "{file} unpacks to more than {ratio} times its size, which no real file does. "
            "If you trust it, unpack it first, or save it as CSV.",
            file=path,
            ratio=MAX_PACKING_RATIO,
        )
    )


def text_blocks(
    path: Path,
    advance: Advance | None = None,
    block_bytes: int = BLOCK_BYTES,
    *,
    binary_too: bool = False,
) -> Iterator[bytes]:
    """A file as UTF-8, in blocks of whole lines. Only the last may lack its line end.

    NUL bytes go: instruments end fields with them, and a power cut leaves runs of them.
    """
    encoding = None
    blocks = _whole_lines(path, _narrowed(byte_blocks(path, advance, block_bytes)))
    for number, block in enumerate(blocks):
        if number == 0 and not binary_too:
            _refuse_binary(path, block[:4096])
        if b"\0" in block:
            block = block.replace(b"\0", b"")
        if not block.isascii():
            encoding = encoding or _narrow_encoding(block)
            block = as_utf8(block, encoding)
        if block := block.removesuffix(b"\x1a"):  # the end mark of DOS
            yield block


def _narrowed(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """UTF-16 and UTF-32 as UTF-8, in which a byte 10 is always a line end."""
    first = next(blocks, b"")
    encoding = _wide_encoding(first[:4096])
    if encoding is None:
        yield first
        yield from blocks
        return
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    yield codecs.BOM_UTF8 + decoder.decode(first).encode()
    for block in blocks:
        yield decoder.decode(block).encode()


def _wide_encoding(head: bytes) -> str | None:
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _narrow_encoding(block: bytes) -> str:
    """UTF-8, GB18030 or Windows-1252, judged by the first bytes that are not ASCII."""
    first = re.search(rb"[\x80-\xff]", block)
    sample = block[max(first.start() - 1, 0) if first else 0 :][: 1 << 16]
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    foreign = len(text) - len(text.encode("ascii", "ignore"))
    if sample.startswith(codecs.BOM_UTF8) or text.count("\ufffd") <= foreign / 4:
        return "utf-8"
    # "µV" and "°N" in Windows-1252 are valid GB18030 too. But Chinese has its high bytes in
    # pairs, and seldom one character alone inside a Latin word.
    chinese = western = 0
    for run in re.finditer(rb"(?:[\x81-\xfe][0-9][\x81-\xfe][0-9]|[\x80-\xff])+", sample):
        around = sample[max(run.start() - 1, 0) : run.start()] + sample[run.end() : run.end() + 1]
        in_word = len(run[0]) == 2 and run[0][0] >= 0xC0 and len(around) == 2 and around.isalpha()
        if (len(run[0]) == 1 and run[0][0] in _WESTERN) or in_word:
            western += 1
        else:
            chinese += (len(run[0]) + 1) // 2
    return "gb18030" if chinese > western else "cp1252"


def _whole_lines(path: Path, blocks: Iterator[bytes]) -> Iterator[bytes]:
    rest, zeros, most = b"", 0, MAX_ZERO_BYTES // 8  # a file that starts with zeros has less room
    for block in blocks:
        if block.startswith(b"\0") and block == bytes(len(block)):
            zeros += len(block)
            if zeros > most:
                raise InputError(
                    _(
                        "{file} holds more than {size:g} MB of zero bytes, so it is damaged or no "
                        "text. Check that it is the right one, or copy it again.",
                        file=path,
                        size=most / 1e6,
                    )
                )
            continue
        most = MAX_ZERO_BYTES
        # A CR at the very end may be half of a CR LF.
        end = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
        if end:
            yield b"".join((rest, memoryview(block)[:end]))
            rest = block[end:]
        else:
            rest += block
        if len(rest) > MAX_LINE_BYTES:
            rest = rest.replace(b"\0", b"")
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(
                _(
                    "{file} has a line of more than {size:g} MB. Check that it is the right file.",
                    file=path,
                    size=MAX_LINE_BYTES / 1e6,
                )
            )
    if rest:
        yield rest


def _refuse_binary(path: Path, head: bytes) -> None:
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            _(
                "{file} is an old or encrypted Excel workbook. Save it as .xlsx or CSV.",
                file=path,
            )
        )
    controls = len(head) - len(head.translate(None, _CONTROLS))
    if controls > max(2, len(head) / 50) or head.startswith((b"PK\x03\x04", b"%PDF")):
        raise InputError(
            _("{file} is not text. Unpack it, or export it as CSV from its program.", file=path)
        )
