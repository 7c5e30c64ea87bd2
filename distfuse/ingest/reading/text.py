"""Cutting a large text file into pieces of whole rows, so that threads can parse them."""

import codecs
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from distfuse.errors import InputError
from distfuse.ingest.reading.encodings import wide_encoding

CHUNK_BYTES = 16 * 2**20
LONGEST_ROW = 2**20


def row_chunks(
    stream: IO[bytes], name: str, encoding: str | None, checksum: Any = None, size: int | None = None
) -> Iterator[bytes]:
    """Yield the file from its start, in pieces of whole rows.

    Wide encodings, and one that the user names, become UTF-8. The rest stay as they are.
    """
    stream.seek(0)
    encoding = wide_encoding(stream.read(4096)) or encoding
    stream.seek(0)
    try:
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown. Give a name such as cp1250 or shift_jis.") from None
    rest = b""
    newline = b""  # until the first block shows it
    # Reading on to the end of a line nearly always ends a row, which saves cutting and joining.
    while block := stream.read(size or CHUNK_BYTES) + stream.readline(LONGEST_ROW):
        is_last = len(block) < (size or CHUNK_BYTES)
        if checksum is not None:
            checksum.update(block)
        try:
            block = decoder.decode(block).encode() if decoder else block
        except UnicodeError:
            raise InputError(f"{name} is not {encoding} text. Name its encoding with --encoding.") from None
        if not newline:
            block = block.removeprefix(codecs.BOM_UTF8)
            newline = b"\n" if b"\n" in block else b"\r"
        block = rest + block
        end = _end_of_last_row(block, newline)
        rest = block[end:]
        if len(rest) > LONGEST_ROW:
            raise InputError(f"{name} has a line past the limit of 1 MiB, so it is no table. Check the file.")
        if is_last and end:  # an unfinished last row stays with the others, by which it is judged
            yield block[:end] + rest.rstrip(b"\x1a\x00")
            rest = b""
        elif end:
            yield block[:end]
    if rest := rest.rstrip(b"\x1a\x00"):
        yield rest


def _end_of_last_row(block: bytes, newline: bytes) -> int:
    """Return the position just past the last line break that is not inside quotes."""
    last = end = block.rfind(newline) + 1
    if b'"' not in block:
        return last
    pieces = np.array_split(np.frombuffer(block, np.uint8, end), 1 + end // 2**19)  # that stay in the cache
    quotes = sum(int(np.count_nonzero(piece == ord('"'))) for piece in pieces)
    for _ in range(20):
        if quotes % 2 == 0:
            return end
        previous = block.rfind(newline, 0, end - 1) + 1
        quotes -= block.count(b'"', previous, end)
        end = previous
    return last  # a stray quote, as in 5" or a name
