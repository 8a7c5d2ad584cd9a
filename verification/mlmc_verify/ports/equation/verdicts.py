"""From the comparisons of a term in several layers to one verdict."""

from collections.abc import Sequence
from typing import NamedTuple

from mlmc_ref import Profile
from mlmc_verify.core.findings import Finding, Verdict
from mlmc_verify.ports.atmospheres import name_of
from mlmc_verify.ports.equation.terms import (
    RESOLUTION,
    ROUGH_RESOLUTION,
    TermComparison,
)
from mlmc_verify.ports.equation.wording import describe_wrong_term
from mlmc_verify.ports.findings import PortFinding, with_detail
from mlmc_verify.ports.measured_profile import MeasuredProfile

LEAST_RESOLVED = {RESOLUTION: 0.15, ROUGH_RESOLUTION: 0.6}
"""To pass, an error of each size must show at this share of the heights. Double precision reaches
nearly all; these allow for single precision with sub-steps, where a term is small."""
MOST_SENTENCES = 4


class Problem(NamedTuple):
    profile: Profile
    text: str


class PartResult(NamedTuple):
    finding: PortFinding
    problems: Sequence[Problem] = ()


def part_result(
    claim: str, problems: Sequence[Problem], otherwise: Verdict, *detail: str
) -> PartResult:
    """Any problem makes it fail. If there is none, it has the other verdict and this detail."""
    lines = list(dict.fromkeys(problem.text for problem in problems))
    if len(lines) > MOST_SENTENCES:
        lines[MOST_SENTENCES:] = [f"and {len(lines) - MOST_SENTENCES} more like these"]
    verdict: Verdict = "fail" if problems else otherwise
    finding = Finding(claim=claim, verdict=verdict, detail="")
    return PartResult(with_detail(finding, *(lines or detail)), problems)


def wrong_terms(comparisons: Sequence[TermComparison]) -> list[Problem]:
    return [Problem(c.profile, describe_wrong_term(c)) for c in comparisons if c.wrong.any()]


def term_result(
    comparisons: Sequence[TermComparison],
    further_problems: Sequence[Problem] = (),
    whole_units: bool = False,
) -> PartResult:
    """With steps of `whole_units`, or against a measured σ, fine errors need not show."""
    term = comparisons[0].term
    is_own = any(isinstance(found.profile, MeasuredProfile) for found in comparisons)
    claim = f"{term.name} is as specified"
    if is_own and term.is_gradient:
        claim = f"{term.name} fits the port's own profile"
    problems = [*wrong_terms(comparisons), *further_problems]
    shares = {size: _share_resolved(comparisons, size) for size in LEAST_RESOLVED}
    reach = " and ".join(
        f"an error of {size:.0%} would show at {share:.0%} of the heights"
        for size, share in shares.items()
    )
    needed = [ROUGH_RESOLUTION] if whole_units or is_own else LEAST_RESOLVED
    if all(shares[size] >= LEAST_RESOLVED[size] for size in needed):
        return part_result(claim, problems, "pass", reach)
    remedy = "allow a shorter step unit" if whole_units else "print more digits"
    detail = (
        f"{reach}, which is too few. Unless another part is wrong, {remedy}, and let "
        "the number of draws in a short step depend on neither the state nor the step"
    )
    return part_result(claim, problems, "inconclusive", detail)


def _share_resolved(comparisons: Sequence[TermComparison], size: float) -> float:
    """In the better layer of the worst kind of profile. A gradient counts where there is one."""
    best: dict[tuple[str, str], float] = {}
    for found in comparisons:
        resolved = found.resolves(size)
        if found.term.is_gradient:
            resolved = resolved[found.appreciable]
        key = found.term.name, name_of(found.profile)
        best[key] = max(best.get(key, 0.0), float(resolved.mean()) if resolved.size else 1.0)
    return min(best.values())
