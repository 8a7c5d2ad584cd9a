"""What a check reports."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Verdict: TypeAlias = Literal["pass", "fail", "inconclusive", "skip", "known failure"]


@dataclass(frozen=True, kw_only=True)
class Finding:
    check: str = ""
    """Left empty, it becomes the group of the job that ran the check."""
    case: str = ""
    """The scheme, profile or vector to which the check was applied."""
    claim: str
    verdict: Verdict
    detail: str
    """The measurement in words, or what went wrong."""
    measured: float | None = None
    uncertainty: float | None = None
    """One standard error of `measured`; zero for an exact check."""
    expected: float | None = None
    p_value: float | None = None
    diagnosis: str | None = None
    """The known mistake, or sound variant, that gives the same output."""
    repeat: str | None = None
    """A command that runs just this check again."""
    seconds: float = 0.0

    @property
    def name(self) -> str:
        return f"{self.check}/{self.case}" if self.case else self.check

    @property
    def acceptable(self) -> bool:
        return self.verdict not in ("fail", "inconclusive")
