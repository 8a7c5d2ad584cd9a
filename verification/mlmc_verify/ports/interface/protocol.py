"""The line protocol, version 1. docs/reference/protocol.md is its specification."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from types import TracebackType
from typing import Any, NamedTuple, Self

import numpy as np

from mlmc_ref import InputError, Profile
from mlmc_ref.io import describe_profile
from mlmc_ref.io.tables import parse_columns
from mlmc_ref.model import Floats, positive
from mlmc_verify.ports.interface.child import Child
from mlmc_verify.ports.interface.port import OUTPUTS, PathsRequest, Port, Skipped
from mlmc_verify.vectors.cases import PATH_KINDS, PATH_OUTPUTS, Case

GREETING, VERSION = "mlmc-port", "1"
SPARE_BYTES = 1 << 20
"""Room in each reply for comment lines."""
BYTES_PER_NUMBER = 64
"""Over twice what 17 digits and an exponent take."""
_COMMENT = re.compile(r"^[ \t]*#.*\n", re.MULTILINE)
_LAST_LINE = re.compile(rb"^[ \t]*(end|skip)[ \t\r]*\n(\s|#.*\n)*\Z", re.MULTILINE)


class _Request(NamedTuple):
    word: str
    head: list[str]
    rows: list[str]

    @property
    def lines(self) -> list[str]:
        return [f"{self.word} {len(self.rows)}", *self.head, *self.rows]


class CommandPort(Port):
    """A program that is spoken to over its standard input and output."""

    def __init__(self, command: Sequence[str], timeout: float) -> None:
        self._command = command
        self._child = Child(command, min(positive("timeout", timeout), 1e6))
        try:
            self._shake_hands()
        except BaseException:
            self._child.close(grace=0)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._child.close("quit 0\n", grace=0 if kind is KeyboardInterrupt else 1)

    def _shake_hands(self) -> None:
        def complete(reply: bytearray) -> bool:
            return "\n" in _COMMENT.sub("", reply.decode(errors="replace")).lstrip()

        reply = self._child.exchange(
            f"{GREETING} {VERSION}\n", "the greeting", complete, SPARE_BYTES
        )
        line = _COMMENT.sub("", reply).strip().partition("\n")[0]
        words = line.split()
        if len(words) < 3 or words[0] != GREETING:
            example = f"{GREETING} {VERSION} double gl"
            self._child.fail(
                f"answered the greeting with {line!r:.80}, not a line like {example!r}"
            )
        if words[1] != VERSION:
            self._child.fail(
                f"speaks protocol version {words[1]!r:.20}, but only {VERSION} is known"
            )
        self.declare(words[2], words[3:])

    def restarted(self) -> "CommandPort":
        return CommandPort(self._command, self._child.timeout)

    def evaluate(self, case: Case) -> Floats:
        request = _pointwise_request(case)
        count = len(request.rows)
        reply = self._ask(request, len(OUTPUTS[case.kind]), count)
        if len(reply) != count:
            self._child.fail(f"gave {len(reply)} rows for the {count} of a {case.kind} request")
        return reply

    def paths(self, request: PathsRequest) -> Floats:
        level, noise = request.level, request.noise
        steps = level.steps if noise is None else noise.shape[1]
        most = 2 * request.start.height.size * (steps if request.every_step else 1)
        unread = [1 + PATH_OUTPUTS.index(name) for name in request.unread]
        columns = 5 if request.processes else 4
        reply = self._ask(_paths_request(request), columns, most, unread)
        if not ((reply[:, 0] == 0) | (reply[:, 0] == level.coupled)).all():
            self._child.fail("began a row of a paths reply with other than 0 (fine) or 1 (coarse)")
        return reply

    def _ask(
        self, request: _Request, columns: int, most_rows: int, unread: Sequence[int] = ()
    ) -> Floats:
        text, about = "\n".join([*request.lines, ""]), f"a {request.word} request"

        def complete(reply: bytearray) -> bool:
            return _LAST_LINE.search(reply, max(0, len(reply) - 4096)) is not None

        reply = self._child.exchange(
            text, about, complete, SPARE_BYTES + BYTES_PER_NUMBER * columns * most_rows
        )
        *words, last = (_COMMENT.sub("", reply) if "#" in reply else reply).split()
        if last == "skip":
            raise Skipped
        read = [column for column in range(columns) if column not in unread]
        try:
            numbers = parse_columns(
                [words[column::columns] for column in read],
                lambda place, row: f"word {row * columns + read[place] + 1}",
            )
        except InputError as error:
            self._child.fail(f"printed something other than numbers in reply to {about}: {error}")
        if len(words) % columns:
            self._child.fail(f"gave {len(words)} numbers for {about}, whose rows have {columns}")
        table = np.full((columns, len(words) // columns), np.nan)
        table[read] = numbers
        return table.T


def request_lines(case: Case) -> list[str]:
    """The lines that put this one case to a port that has just started."""
    request = (
        _paths_request(PathsRequest.of(case))
        if case.kind in PATH_KINDS
        else _pointwise_request(case)
    )
    return [f"{GREETING} {VERSION}", *request.lines]


def _pointwise_request(case: Case) -> _Request:
    inputs = case.inputs
    if case.kind == "turbulence":
        head, rows = _profile_lines(case.scenario.profile), _lines(inputs["height"])
    elif case.kind == "reflect":
        head, rows = _lines([inputs["depth"]]), _lines(inputs["height"], inputs["velocity"])
    else:
        head, rows = [str(inputs["order"])], _lines(inputs["s"])
    return _Request(case.kind, head, rows)


def _paths_request(request: PathsRequest) -> _Request:
    level, noise = request.level, request.noise
    settings = (
        f"{request.scheme.integrator} {level.coupled:d} {level.steps} "
        f"{float(request.duration)!r} {float(request.scheme.adaptive_height or 0)!r} "
        f"{request.every_step:d} {0 if noise is None else noise.shape[1]} {request.seed}"
    )
    rows = _lines(*request.start, *(() if noise is None else noise.T))
    word, head = "paths", [*_profile_lines(request.profile), settings]
    if request.processes:
        word, head = "carry", [*head, str(len(request.processes))]
        head += [line for process in request.processes.items() for line in _named(*process)]
    return _Request(word, head, rows)


def _lines(*columns: Iterable[float]) -> list[str]:
    return _formatted(np.array(columns, dtype=float).tobytes(), len(columns))


@lru_cache(maxsize=1)  # the same rows are often sent again, with another step
def _formatted(numbers: bytes, columns: int) -> list[str]:
    rows = np.frombuffer(numbers).reshape(columns, -1).T.tolist()
    return [" ".join(map(repr, row)) for row in rows]


def _profile_lines(profile: Profile) -> list[str]:
    parameters: dict[str, Any] = describe_profile(profile)
    parameters.pop("density", None)  # which is sent as a process
    name, numbers = parameters.pop("name"), [parameters.pop("depth"), parameters.pop("cutoff", 0.0)]
    numbers += np.array(list(parameters.values())).T.ravel().tolist()  # a table goes row by row
    return _named(name, numbers)


def _named(name: str, numbers: Sequence[float]) -> list[str]:
    return [f"{name} {len(numbers)}", " ".join(map(repr, numbers))]
