"""Standard output that survives a narrow encoding, and a reader that has gone away."""

import codecs
import os
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

from mlmc_ref.errors import InputError

_SPELLED = {
    "±": "+/-", "×": "x", "÷": "/", "–": "-", "−": "-", "∝": "~", "≈": "~", "′": "'", "√": "sqrt",
    "≤": "<=", "≥": ">=", "→": "->", "²": "^2", "³": "^3", "…": "...", "·": "*",
}  # fmt: skip


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Greek letters by name, and other signs by what they would be typed as."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    greek = name.split()[-1].lower() if name.startswith("GREEK") else None
    return _SPELLED.get(character) or greek or ascii(character)[1:-1], error.start + 1


codecs.register_error("mlmc-spell", _spell)


class _PipeSafeStream:
    """Once a pipe is closed, as by `head`, the rest is dropped and the exit status is kept."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        if "\n" in text:
            self.flush()
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            # Python flushes once more as it exits, and would then complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            if not isinstance(error, BrokenPipeError):
                raise InputError(f"cannot write the report: {error.strerror}") from None


@contextmanager
def safe_streams() -> Iterator[None]:
    def safe(stream: TextIO | None) -> TextIO | None:
        if hasattr(stream, "reconfigure"):
            cast(Any, stream).reconfigure(errors="mlmc-spell")
        return stream and cast(TextIO, _PipeSafeStream(stream))

    with redirect_stdout(safe(sys.stdout)), redirect_stderr(safe(sys.stderr)):
        yield
