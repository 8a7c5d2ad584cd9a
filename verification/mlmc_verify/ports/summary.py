"""What matters most in a port's verdict, and what it does to dispersion, in a few sentences."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mlmc_ref import Profile
from mlmc_verify.findings import Finding
from mlmc_verify.ports.atmospheres import label
from mlmc_verify.ports.equation.analysis import (
    PARTS,
    PROFILE_PARTS,
    TURBULENCE_PARTS,
    EquationAnalysis,
)
from mlmc_verify.ports.equation.layer import LayerEquation
from mlmc_verify.ports.equation.mixing import LARGEST_DEPARTURE
from mlmc_verify.ports.equation.wording import describe_briefly

MINOR = 0.03
"""A fault that changes the diffusivity, and each tenth's mass, by less than this is minor."""
UNKNOWN = LARGEST_DEPARTURE
"""A fault whose effect was not measured ranks as one that just fails the well-mixed check."""
MOST_OF_EACH = 3


class Concern(NamedTuple):
    effect: float
    text: str


def summarise(failures: Sequence[Finding], analyses: Sequence[EquationAnalysis]) -> list[str]:
    """The most serious first. `failures` are the checks and the parts that did not pass."""
    failed = [finding for finding in failures if finding.verdict == "fail"]
    concerns = [concern for analysis in analyses for concern in _wrong_parts(analysis, failed)]
    concerns.sort(key=lambda concern: -concern.effect)
    serious = [concern.text for concern in concerns if concern.effect >= MINOR]
    minor = [concern.text for concern in concerns if concern.effect < MINOR]
    # A known mistake says the most. The other checks mostly fail because of a wrong part.
    explained = {finding.diagnosis for finding in failed if finding.check in PARTS}
    causes = [f.diagnosis for f in failed if f.diagnosis and f.diagnosis not in explained]
    if not serious:
        others = [f for f in failed if f.check not in PARTS or f.case == "turbulence"]
        others.sort(key=lambda finding: finding.check != "well-mixed")  # which says the effect
        serious = [f.diagnosis or f"{f.name}: {f.detail.splitlines()[0]}" for f in others]
    elif causes:
        serious.insert(1, max(causes, key=causes.count))
    undecided = [f"{f.name}: {f.detail.splitlines()[0]}" for f in failures if f not in failed]
    notes = [note for analysis in analyses for note in analysis.notes]
    groups = {"Serious": serious, "Undecided": [] if serious else undecided[:1], "Minor": minor}
    return [
        f"{heading}: {text}."
        for heading, texts in (groups | {"Note": notes}).items()
        for text in list(dict.fromkeys(texts))[:MOST_OF_EACH]
    ]


def _wrong_parts(analysis: EquationAnalysis, failed: Sequence[Finding]) -> Iterator[Concern]:
    wrong = {f.check: f for f in failed if f.case == analysis.scheme.feature and f.check in PARTS}
    layers = analysis.measurements.layers.values()
    found = {layer.sent: _in_layer(analysis, layer) for layer in layers}

    def rank(profile: Profile) -> tuple[bool, float]:
        effect = found[profile][0].effect
        return profile == analysis.user_profile and effect >= MINOR, effect

    # The user's layer, or else the one that is harmed most, speaks for the terms wrong in it.
    for concern, parts in (found[profile] for profile in sorted(found, key=rank, reverse=True)):
        if parts & wrong.keys():
            yield concern
            wrong = {part: finding for part, finding in wrong.items() if part not in parts}
    for part, finding in wrong.items():
        text = finding.detail.splitlines()[0]
        if part == "generator":
            effect = analysis.measurements.generator.effect
            text = f"the port's random numbers have a flaw: {text}"
            yield Concern(UNKNOWN if effect is None else effect, text)
        elif part == "density" and (state := analysis.steady_state) and state.verdict == "fail":
            yield Concern(state.departure, f"{text}; {state.describe()}")
        else:
            yield Concern(UNKNOWN, text)


def _in_layer(analysis: EquationAnalysis, layer: LayerEquation) -> tuple[Concern, set[str]]:
    """The terms that are wrong in one layer, with their joint effect; and their parts."""
    wrong = [found for found in layer.comparisons if found.wrong.any()]
    parts = {found.term.part for found in wrong}
    if not wrong:
        return Concern(0.0, ""), parts
    clauses, effect = [describe_briefly(found) for found in wrong], 0.0
    if analysis.should_declare_own_profile and len(wrong) > 1:  # one cause, and not many
        others = [
            describe_briefly(found) for found in wrong if found.term.part not in TURBULENCE_PARTS
        ]
        clauses = ["the port has another profile than ours", *others]
    if layer.measured and not parts.isdisjoint(PROFILE_PARTS):
        height = np.linspace(0, layer.sent.depth, 201)
        own, ours = (profile.turbulence(height) for profile in (layer.measured, layer.sent))
        effect = float(np.mean(abs(own.sigma**2 * own.tau / (ours.sigma**2 * ours.tau) - 1)))
        clauses.append(f"the diffusivity is off by {effect:.0%} on average")
    elif "transport" in parts:
        effect = UNKNOWN
    if state := analysis.measurements.steady_state(layer.sent):
        text, effect = "; ".join([*clauses, state.describe()]), max(effect, state.departure)
    else:
        text, effect = f"{'; '.join(clauses)} ({label(layer.sent)})", max(effect, UNKNOWN)
    return Concern(effect, text), parts
