"""What matters most in a port's verdict, and what it does to dispersion, in a few sentences."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mlmc_verify.ports.atmospheres import label
from mlmc_verify.ports.equation.analysis import (
    PARTS,
    PROFILE_PARTS,
    TURBULENCE_PARTS,
    EquationAnalysis,
)
from mlmc_verify.ports.equation.layer import LayerEquation
from mlmc_verify.ports.equation.mixing import LARGEST_DEPARTURE
from mlmc_verify.ports.equation.verdicts import describe_briefly
from mlmc_verify.ports.findings import ROUTINE, PortFinding

MINOR = 0.03
"""A fault that changes the diffusivity, and each tenth's mass, by less than this is minor."""
UNKNOWN = LARGEST_DEPARTURE
"""A fault whose effect was not measured ranks as one that just fails the well-mixed check."""
MOST_OF_EACH = 3


class Concern(NamedTuple):
    parts: set[str]
    effect: float
    text: str
    is_users: bool = False
    """Whether it was found in the user's own scenario."""

    @property
    def rank(self) -> tuple[bool, float]:
        return self.is_users and self.effect >= MINOR, self.effect


def summarise(failures: Sequence[PortFinding], analyses: Sequence[EquationAnalysis]) -> list[str]:
    """The most serious first. `failures` are the checks and the parts that did not pass."""
    failed = [finding for finding in failures if finding.verdict == "fail"]
    concerns = _worst_of_each_part(analyses, failed)
    serious = [concern.text for concern in concerns if concern.effect >= MINOR]
    of_parts = {finding.diagnosis for finding in failed if finding.check in PARTS}
    causes = [f.diagnosis for f in failed if f.diagnosis and f.diagnosis not in of_parts]
    if not serious:
        # Otherwise the other checks mostly fail because of a wrong part, and add nothing.
        others = [f for f in failed if f.check not in PARTS or f.feature == ROUTINE]
        others.sort(key=lambda finding: finding.check != "well-mixed")  # which says the effect
        serious = [finding.diagnosis or _in_brief(finding) for finding in others]
    elif causes:
        serious.insert(1, f"the failed cases look like this: {max(causes, key=causes.count)}")
    undecided = [_in_brief(f) for f in failures if f.verdict == "inconclusive"]
    groups = {
        "Serious": serious,
        "Undecided": [] if serious else undecided[:1],
        "Minor": [concern.text for concern in concerns if concern.effect < MINOR],
        "Note": [note for analysis in analyses for note in analysis.notes],
    }
    return [
        f"{heading}: {text}."
        for heading, texts in groups.items()
        for text in list(dict.fromkeys(texts))[:MOST_OF_EACH]
    ]


def _in_brief(finding: PortFinding) -> str:
    return f"{finding.name}: {finding.headline}"


def _worst_of_each_part(
    analyses: Sequence[EquationAnalysis], failed: Sequence[PortFinding]
) -> list[Concern]:
    """The user's layer, or else the scheme and layer that are harmed most, speak for a part."""
    every = [concern for analysis in analyses for concern in _concerns(analysis, failed)]
    chosen: list[Concern] = []
    for concern in sorted(every, key=lambda concern: concern.rank, reverse=True):
        if concern.parts.difference(*(earlier.parts for earlier in chosen)):
            chosen.append(concern)
    return chosen


def _concerns(analysis: EquationAnalysis, failed: Sequence[PortFinding]) -> Iterator[Concern]:
    wrong = {f.check: f for f in failed if f.feature == analysis.scheme.feature}
    in_layers = [_in_layer(analysis, layer) for layer in analysis.measurements.layers.values()]
    yield from (concern for concern in in_layers if concern.parts & wrong.keys())
    for part in PARTS:
        if part not in wrong or any(part in concern.parts for concern in in_layers):
            continue
        text, effect = wrong[part].headline, UNKNOWN
        if part == "generator":
            text = f"the port's random numbers have a flaw: {wrong[part].diagnosis or text}"
            effect = analysis.measurements.generator.effect or UNKNOWN
        elif part == "density" and (state := analysis.steady_state) and state.verdict == "fail":
            text, effect = f"{text}; {state.describe()}", state.departure
        yield Concern({part}, effect, text)


def _in_layer(analysis: EquationAnalysis, layer: LayerEquation) -> Concern:
    """The terms that are wrong in one layer, with their joint effect."""
    wrong = [found for found in layer.comparisons if found.wrong.any()]
    parts = {found.term.part for found in wrong}
    if not wrong:
        return Concern(parts, 0.0, "")
    clauses = [describe_briefly(found) for found in wrong]
    if analysis.should_declare_own_profile and len(wrong) > 1:  # one cause, and not many
        others = [describe_briefly(c) for c in wrong if c.term.part not in TURBULENCE_PARTS]
        clauses = ["the port has another profile than ours", *others]
    effect = UNKNOWN if "transport" in parts else 0.0
    if layer.measured and not parts.isdisjoint(PROFILE_PARTS):
        height = np.linspace(0, layer.sent.depth, 201)
        own, ours = (profile.turbulence(height) for profile in (layer.measured, layer.sent))
        change = float(np.mean(abs(own.sigma**2 * own.tau / (ours.sigma**2 * ours.tau) - 1)))
        clauses.append(f"the diffusivity is off by {change:.0%} on average")
        effect = max(effect, change)
    if state := analysis.measurements.steady_state(layer.sent):
        text, effect = "; ".join([*clauses, state.describe()]), max(effect, state.departure)
    else:
        text, effect = f"{'; '.join(clauses)} ({label(layer.sent)})", max(effect, UNKNOWN)
    return Concern(parts, effect, text, layer.sent == analysis.user_profile)
