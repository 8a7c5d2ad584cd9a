"""A file without its compression, and text in blocks of whole rows, whatever its encoding."""

import codecs
import gzip
import io
import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mlmc_ref.errors import InputError
from mlmc_ref.io.files import (
    CODE_PAGE,
    GZIP_MARK,
    NETCDF_MARKS,
    check_size,
    encoding_of,
    opened,
    tidy,
)

BLOCK_BYTES = 1 << 22
"""Also the limit on the length of a line."""
FIRST_BLOCK_BYTES = 1 << 18
"""The header must lie in the first block, which is read cell by cell and so is short."""
MOST_LINES_IN_ROW = 50
"""A quote that is not closed within so many lines is a stray one."""


@contextmanager
def unpacked(path: str) -> Iterator[io.BufferedReader]:
    """A gzip file is unpacked to a temporary one, which a library of any format can open."""
    with opened(path) as file:
        if not file.peek(8).startswith(NETCDF_MARKS):  # of which only a part is read
            check_size(path, os.fstat(file.fileno()).st_size)
        if not file.peek(2).startswith(GZIP_MARK):
            yield file
            return
        with tempfile.TemporaryDirectory() as folder:
            try:
                with gzip.open(file) as source, Path(folder, "table").open("wb") as copy:
                    while chunk := source.read(BLOCK_BYTES):
                        check_size(f"{path}, unpacked,", copy.tell() + len(chunk))
                        copy.write(chunk)
            except (gzip.BadGzipFile, EOFError, zlib.error) as error:
                raise InputError(
                    f"{path} is a damaged gzip file, or is cut short: {error}"
                ) from None
            with Path(folder, "table").open("rb") as content:
                yield content


def text_blocks(path: str, file: io.BufferedReader) -> Iterator[str]:
    """Each block but the last ends in a plain line end, outside any quoted cell."""
    encoding = encoding_of(file.peek(8), path)
    errors = "strict" if encoding else CODE_PAGE
    line_end = "\n" if b"\n" in file.peek() else ""  # a block must not end inside "\r\r\n"
    text = io.TextIOWrapper(file, encoding or "utf-8", errors, line_end)
    size, total = min(FIRST_BLOCK_BYTES, BLOCK_BYTES), 0
    try:
        while block := text.read(size):
            lines = [text.readline(BLOCK_BYTES)]
            quotes = block.count('"') if '"' in block else 0
            while (quotes + "".join(lines).count('"')) % 2 and len(lines) < MOST_LINES_IN_ROW:
                lines.append(text.readline(BLOCK_BYTES))
            if len(max(lines, key=len)) == BLOCK_BYTES:
                raise InputError(f"{path} is not a table: a line has over {BLOCK_BYTES:,} bytes")
            size, total = BLOCK_BYTES, total + len(block)
            check_size(path, total)  # a pipe does not tell its size
            yield tidy("".join([block, *lines]), path)
    except UnicodeError:
        raise InputError(f"{path} is not valid {encoding} text") from None
    finally:
        if not file.closed:
            text.detach()  # the caller closes the file


def _in_code_page(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(CODE_PAGE, "replace"), error.end


codecs.register_error(CODE_PAGE, _in_code_page)
