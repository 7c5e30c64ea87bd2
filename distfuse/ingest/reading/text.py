"""Telling a text file's encoding, and cutting it into pieces of whole rows."""

import codecs
import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from distfuse.errors import InputError

CHUNK_BYTES = 16 * 2**20
LONGEST_ROW = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def guess_encoding(content: bytes) -> str:
    """Among the encodings that extend ASCII. A stray byte, or a cut in the middle of a character, does not mislead."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(content)
    if 5 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"
    # An accent and the letter after it can pass for cp949, but Korean text is mostly its common syllables.
    korean = 2 * len(re.findall(rb"[\xb0-\xc8][\xa1-\xfe]", content))
    return "cp949" if korean >= 0.6 * len(re.findall(rb"[\x80-\xff]", content)) else "cp1252"


def _wide_encoding(head: bytes) -> str | None:
    if marked := next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None):
        return marked
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def row_chunks(stream: IO[bytes], name: str, encoding: str | None, checksum: Any = None) -> Iterator[bytes]:
    """The file from its start. Wide encodings, and one that the user names, become UTF-8; the rest stay as they are."""
    stream.seek(0)
    encoding = _wide_encoding(stream.read(4096)) or encoding
    stream.seek(0)
    try:
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown. Give a name such as cp1250 or shift_jis.") from None
    rest, newline = b"", b""
    # Reading on to the end of a line nearly always ends a row, which saves cutting and joining.
    while block := stream.read(CHUNK_BYTES) + stream.readline(LONGEST_ROW):
        if checksum is not None:
            checksum.update(block)
        try:
            block = decoder.decode(block).encode() if decoder else block
        except UnicodeError:
            raise InputError(f"{name} is not {encoding} text. Name its encoding with --encoding.") from None
        if not newline:
            block, newline = block.removeprefix(codecs.BOM_UTF8), b"\n" if b"\n" in block else b"\r"
        block = rest + block
        end = _end_of_last_row(block, newline)
        rest = block[end:]
        if len(rest) > LONGEST_ROW:
            raise InputError(f"{name} has a line past the limit of 1 MiB, so it is no table. Check the file.")
        if end:
            yield block[:end]
    if rest := rest.rstrip(b"\x1a\x00"):
        yield rest


def _end_of_last_row(block: bytes, newline: bytes) -> int:
    """Just past the last line break that is not inside quotes."""
    last = end = block.rfind(newline) + 1
    if b'"' not in block:
        return last
    pieces = np.array_split(np.frombuffer(block, np.uint8, end), 1 + end // 2**19)  # that stay in the cache
    quotes = sum(int(np.count_nonzero(piece == ord('"'))) for piece in pieces)
    for _ in range(20):
        if quotes % 2 == 0:
            return end
        previous = block.rfind(newline, 0, end - 1) + 1
        quotes, end = quotes - block.count(b'"', previous, end), previous
    return last  # a stray quote, as in 5" or a name
