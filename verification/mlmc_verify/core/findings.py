"""What a check reports."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Verdict: TypeAlias = Literal["pass", "fail", "inconclusive", "skip", "known failure"]


@dataclass(frozen=True, kw_only=True)
class Finding:  # numpydoc ignore=PR01
    """The outcome of one check, as in the list that `check_port` returns.

    Attributes
    ----------
    name : str
        The check's full name, which is `check/case`, or `check` alone if there is no case.
    check : str
        The kind of check, such as "vector" or "well-mixed".
    case : str
        The scheme, profile or test vector to which the check was applied. It may be empty.
    claim : str
        What must hold for the check to pass.
    verdict : {"pass", "fail", "inconclusive", "skip", "known failure"}
        "inconclusive" means that the measurement could not decide. "skip" means that the check does
        not apply, and "known failure" that it did not pass and was listed in `known_failures`.
    acceptable : bool
        Whether the verdict is neither "fail" nor "inconclusive".
    detail : str
        The measurement in words, or what went wrong.
    measured : float or None
        The number that was measured, if there is one. Its meaning and unit depend on the check.
    uncertainty : float or None
        One standard error of `measured`, in the same unit. It is zero for an exact check.
    expected : float or None
        The value that `measured` should have, in the same unit.
    p_value : float or None
        For a statistical check, the chance that a correct code departs at least this far.
    diagnosis : str or None
        A known mistake, or a correct variant of the scheme, that gives the same output.
    repeat : str or None
        A command that runs just this check again. `check_port` leaves it as None.
    seconds : float
        The time that the check took, in s.
    examples_tested, examples_discarded : int or None
        For a property of the engine, how many generated examples it was tested on, and how many
        more were left out because it does not apply to them or their true answer is not known.

    Examples
    --------
    >>> from mlmc_verify import Finding
    >>> finding = Finding(check="vector", case="gl-step", claim="", verdict="fail", detail="")
    >>> finding.name, finding.acceptable
    ('vector/gl-step', False)
    """

    check: str = ""
    case: str = ""
    claim: str
    verdict: Verdict
    detail: str
    measured: float | None = None
    uncertainty: float | None = None
    expected: float | None = None
    p_value: float | None = None
    diagnosis: str | None = None
    repeat: str | None = None
    seconds: float = 0.0
    examples_tested: int | None = None
    examples_discarded: int | None = None

    @property
    def name(self) -> str:
        return f"{self.check}/{self.case}" if self.case else self.check

    @property
    def acceptable(self) -> bool:
        return self.verdict not in ("fail", "inconclusive")
