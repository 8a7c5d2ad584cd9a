"""A text file in blocks of whole lines, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator

from mlmc_ref.errors import InputError
from mlmc_ref.io import files

BLOCK_BYTES = 1 << 22
"""Also the limit on the length of a line."""
BEST_COMPRESSION = 1032
"""No deflate stream expands by more."""


def text_blocks(path: str, file: io.BufferedReader) -> Iterator[str]:
    """Each block ends in a plain line end, and none is short unless the file is."""
    try:
        held = ""
        for block in _lines(path, _decoded(path, _chunks(path, file))):
            if held and 8 * len(block) > BLOCK_BYTES:
                yield held
                held = ""
            held += block
        yield held
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file, or is cut short: {error}") from None


def _chunks(path: str, file: io.BufferedReader) -> Iterator[bytes]:
    files.check_size(path, stored := os.fstat(file.fileno()).st_size)
    source: io.BufferedIOBase = file
    if file.peek(2).startswith(files.GZIP_MARK):
        if stored * BEST_COMPRESSION > files.MAX_FILE_BYTES:
            _check_unpacked_size(path, file, stored)
        source = gzip.GzipFile(fileobj=file)
    total = 0
    while chunk := source.read(BLOCK_BYTES):
        files.check_size(path, total := total + len(chunk))  # a pipe does not tell its size
        yield chunk


def _check_unpacked_size(path: str, file: io.BufferedReader, stored: int) -> None:
    """Before any parsing. The trailer has only the last member's size, and that modulo 4 GiB."""
    file.seek(-4, os.SEEK_END)
    if (claimed := int.from_bytes(file.read(4), "little")) <= stored * BEST_COMPRESSION:
        files.check_size(f"{path} is cut short or, unpacked,", claimed)
    file.seek(0)
    unpacked = gzip.GzipFile(fileobj=file)
    files.check_size(f"{path}, unpacked,", unpacked.seek(files.MAX_FILE_BYTES + 1))
    file.seek(0)


def _decoded(path: str, chunks: Iterator[bytes]) -> Iterator[str]:
    decoder, declared = None, None
    for chunk in chunks:
        if decoder is None:
            declared = files.encoding_of(chunk, path)
            decoder = codecs.getincrementaldecoder(declared or "utf-8")()
        try:
            yield decoder.decode(chunk, final=len(chunk) < BLOCK_BYTES)
        except UnicodeDecodeError:
            if declared:
                raise InputError(f"{path} is not valid {declared} text") from None
            decoder = codecs.getincrementaldecoder(files.CODE_PAGE)("replace")
            yield decoder.decode(chunk)


def _lines(path: str, pieces: Iterator[str]) -> Iterator[str]:
    rest = ""
    for piece in pieces:
        text = rest + piece
        end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
        rest = text[end:]
        if len(rest) > BLOCK_BYTES:
            raise InputError(f"{path} is not a table: it has a line of over {BLOCK_BYTES:,} bytes")
        if end:
            yield files.tidy(text[:end], path)
    if last := files.tidy(rest, path):
        yield last.removesuffix("\n") + "\n"
