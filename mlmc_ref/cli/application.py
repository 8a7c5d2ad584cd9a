"""The Typer application of either command: its options, its help, its streams, and how it fails."""

import codecs
import functools
import inspect
import os
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Annotated, Any, TextIO, cast

import typer
from typer.core import TyperCommand, TyperGroup

from mlmc_ref.errors import InputError
from mlmc_ref.version import __version__

OnError = Callable[[Sequence[str], str], None]
"""Hears the words of a command that ended without a report, and why it did."""
Group = dict[str, Any]
_SPELLED = {
    "±": "+/-", "×": "x", "÷": "/", "–": "-", "−": "-", "∝": "~", "≈": "~", "′": "'", "√": "sqrt",
    "≤": "<=", "≥": ">=", "→": "->", "²": "^2", "³": "^3", "…": "...", "·": "*",
}  # fmt: skip


class _PlainHelp(TyperCommand):
    """Newer releases of Typer would show Python's types, and put arguments in braces."""

    def get_params(self, ctx: Any) -> Any:
        return _untyped(super().get_params(ctx))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [p for p in self.params if p.param_type_name == "argument"]
        return ["[OPTIONS]", *(p.metavar or str(p.name).upper() for p in arguments)]


def _untyped(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if parameter.param_type_name == "argument" or parameter.is_flag:
            parameter.display_type_rich = lambda ctx: ""
    return parameters


def add_command(app: typer.Typer, function: Callable[..., None]) -> None:
    app.command(cls=_PlainHelp, help=_unwrapped(function.__doc__ or ""))(function)


def _unwrapped(text: str) -> str:
    """Prose is left for the terminal to wrap. An indented example keeps its lines."""
    paragraphs = inspect.cleandoc(text).split("\n\n")
    return "\n\n".join(p if p.startswith(" ") else " ".join(p.split()) for p in paragraphs)


def create_app(summary: str, on_error: OnError | None = None) -> typer.Typer:
    class Application(TyperGroup):
        def get_params(self, ctx: Any) -> Any:
            return _untyped(super().get_params(ctx))

        def main(self, *arguments: Any, **options: Any) -> Any:
            with safe_streams():
                return super().main(*arguments, **options)

        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            ctx.meta["words"] = list(args)
            return super().parse_args(ctx, args)

        def invoke(self, ctx: Any) -> Any:
            try:
                return super().invoke(ctx)
            except typer.Exit:
                raise
            except (Exception, KeyboardInterrupt) as error:
                message, status = _explained(error)
                if status:
                    print(f"error: {message}" if status == 2 else message, file=sys.stderr)
                if on_error:
                    on_error(ctx.meta["words"], message)
                if status:
                    raise typer.Exit(status) from None
                raise

    app = typer.Typer(
        cls=Application,
        help=_unwrapped(summary),
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    def show_version(wanted: bool) -> None:
        if wanted:
            print(__version__)
            raise typer.Exit

    flag = typer.Option("--version", callback=show_version, is_eager=True, help="Show the version.")

    @app.callback()
    def options(version: Annotated[bool, flag] = False) -> None:
        pass

    return app


def _explained(error: BaseException) -> tuple[str, int | None]:
    """The message and exit status. Typer shows its own errors, and a bug keeps its traceback."""
    if isinstance(error, InputError):
        return str(error), 2
    if isinstance(error, MemoryError):
        return "there is not enough memory for this run", 2
    if isinstance(error, KeyboardInterrupt):
        return "interrupted before there was anything to report", 1
    usage = getattr(error, "format_message", None)
    return usage() if usage else f"{type(error).__name__}: {error}", None


def group(panel: str, **options: tuple[Any, str, str]) -> Group:
    """Options given as name=(type, metavar, help). Each is None unless it is given."""
    return {
        name: Annotated[
            kind | None,
            typer.Option(
                f"--{name.replace('_', '-')}",
                metavar=metavar or None,
                help=text,
                rich_help_panel=panel,
                show_default=False,
            ),
        ]
        for name, (kind, metavar, text) in options.items()
    }


def command(app: typer.Typer, *groups: Group) -> Callable[[Callable[..., int]], None]:
    """Register a function that returns an exit status and takes the groups' options as keywords."""

    def register(function: Callable[..., int]) -> None:
        @functools.wraps(function)
        def exiting(**arguments: Any) -> None:
            raise typer.Exit(function(**arguments))

        own = inspect.signature(function).parameters.values()
        parameters = [p for p in own if p.kind is not p.VAR_KEYWORD] + [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for options in groups
            for name, kind in options.items()
        ]
        exiting.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        exiting.__annotations__ = {p.name: p.annotation for p in parameters}
        add_command(app, exiting)

    return register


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
