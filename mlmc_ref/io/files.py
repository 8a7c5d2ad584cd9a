"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import io
import json
import os
import re
import secrets
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from mlmc_ref.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
MAX_FILE_BYTES = 2_000_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
CODE_PAGE = "cp1252"
"""For text that is not UTF-8. Numbers and known column names are the same in every code page."""
ZIP_MARK, GZIP_MARK = b"PK\x03\x04", b"\x1f\x8b"
NETCDF_MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_NOT_TEXT = {
    (ZIP_MARK,): "a spreadsheet or zip archive",
    (b"\xd0\xcf\x11\xe0",): "a spreadsheet in the old .xls form",
    (GZIP_MARK, b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed",
    NETCDF_MARKS: "NetCDF or HDF5",
}


@contextmanager
def opened(path: PathLike) -> Iterator[io.BufferedReader]:
    try:
        with Path(path).open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def check_size(subject: PathLike, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{subject} is larger than the limit of {MAX_FILE_BYTES / 1e9:g} GB")


def read_bytes(path: PathLike) -> bytes:
    with opened(path) as file:
        check_size(path, os.fstat(file.fileno()).st_size)
        return file.read()


def read_text(path: PathLike) -> str:
    return decode(read_bytes(path), path)


def decode(data: bytes, path: PathLike) -> str:
    """Text with plain line ends, from any Unicode form or a Western code page."""
    encoding = encoding_of(data, path)
    try:
        return tidy(data.decode(encoding or "utf-8"), path)
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path} is not valid {encoding} text") from None
        return tidy(data.decode(CODE_PAGE, errors="replace"), path)


def encoding_of(start: bytes, path: PathLike) -> str | None:
    """The encoding that the first bytes declare or betray."""
    for marks, kind in _NOT_TEXT.items():
        if start.startswith(marks):
            raise InputError(f"{path} is {kind}, not text; save it as plain text or CSV")
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if encoding is None and b"\0" in start[:4]:  # UTF-16 without a mark
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding


def tidy(text: str, path: PathLike) -> str:
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    if "\r" not in text:
        return text
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    return newlines.decode(text.replace("\r\r\n", "\n") if "\r\r" in text[:9999] else text, True)


def read_json(path: PathLike, format_name: str, version: int) -> dict[str, Any]:
    """A JSON object whose `format` is "<format_name>/<version>"."""
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not JSON: {error}") from None
    found = content.get("format") if isinstance(content, dict) else None
    if not isinstance(found, str) or not found.startswith(f"{format_name}/"):
        raise InputError(f"{path} is not in the format {format_name}")
    if found != f"{format_name}/{version}":
        raise InputError(f"{path} has the format {found}, which needs a newer mlmc-ref")
    return dict(content)


def check_writable(path: PathLike, suffixes: Collection[str] | None = None) -> None:
    """Find out now, not after the run, whether `path` can be written."""
    target = Path(path)
    if suffixes is not None and target.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its name must end in one of {', '.join(suffixes)}")
    with _named_errors(path):
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {path}: it is a folder, a device or read-only")
        probe = _temporary_name(target.resolve())
        probe.touch()
        probe.unlink()


def same_file(first: PathLike, second: PathLike) -> bool:
    """Also through links, and on a disk that ignores letter case."""
    try:
        return Path(first).samefile(second)
    except (OSError, ValueError):
        return os.path.realpath(first) == os.path.realpath(second)


def begins_with_format(path: PathLike, name: str) -> bool:
    """Whether this is a JSON file of ours, of a format whose name begins so."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return bool(re.match(rb'\s*\{\s*"format":\s*"' + name.encode(), file.read(200)))
    except OSError:
        return False


def check_distinct(
    inputs: Sequence[tuple[str, PathLike]], outputs: Mapping[str, PathLike | None]
) -> None:
    """Refuse an output that would land on an input, a checkpoint or another output."""
    taken = list(inputs)
    for name, path in outputs.items():
        if path is None:
            continue
        for other, used in taken:
            if same_file(path, used):
                raise InputError(
                    f"--{name} and {other} are the same file, {path}; choose another name"
                )
        if name != "checkpoint" and begins_with_format(path, "mlmc-ref-checkpoint/"):
            raise InputError(f"--{name} would overwrite the checkpoint {path}; choose another name")
        taken.append((f"--{name}", path))


def make_folder(path: PathLike) -> Path:
    with _named_errors(path):
        Path(path).mkdir(parents=True, exist_ok=True)
    check_writable(Path(path, "probe"))
    return Path(path)


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A temporary name to write to, which replaces `path` only if the block succeeds."""
    target = Path(path).resolve()
    temporary = _temporary_name(target)
    with _named_errors(path):
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def to_json(content: object) -> str:
    return json.dumps(content, indent=1, allow_nan=False) + "\n"


def _temporary_name(target: Path) -> Path:
    return target.with_name(f".{target.stem[:64]}.{secrets.token_hex(4)}{target.suffix}")


@contextmanager
def _named_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = "its folder does not exist" if isinstance(error, FileNotFoundError) else None
        raise InputError(f"cannot write {path}: {reason or error.strerror or error}") from None
