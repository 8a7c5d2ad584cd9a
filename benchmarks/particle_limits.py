"""How often `particles --time-steps` calls a sound code wrong, and a faulty one right."""

import sys
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
from tables import Rows, main, sized, some

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "samples"))
import foreign_schemes as schemes
import mlmc_ref as mr
from mlmc_verify.particles.expectation import Expectation
from mlmc_verify.particles.histogram import WeightedHistogram
from mlmc_verify.particles.limit import FileHistograms, judge_limit, limit_verdict
from mlmc_verify.particles.sample import ParticleSample

VERDICTS = ("right", "undecided", "wrong")
DESIGNS = {
    "60, 30 s": ((60, 30), (100_000,) * 2),
    "60, 30, 15 s": ((60, 30, 15), (100_000,) * 3),
    "50, 20, 12 s; unequal": ((50, 20, 12), (300_000, 100_000, 50_000)),
    "80, 40, 20, 10 s": ((80, 40, 20, 10), (100_000,) * 4),
}
SCENARIOS = {
    "paper": mr.Scenario(),
    "well mixed": mr.Scenario(release_height=(0, 1000), release_velocity="equilibrium"),
    "convective": mr.Scenario(mr.HannaUnstableProfile(), 100, "equilibrium", 600),
}
POOL, DRAWN = sized(1_000_000, 20_000), sized(100_000, 2000)
generator = np.random.default_rng(1)


@cache
def truth_of(scenario: str) -> Expectation:
    return Expectation.of(SCENARIOS[scenario], 1e-3, with_velocity=True)


def drawn(shares, count):
    shares = shares.clip(0)
    return WeightedHistogram(*[generator.multinomial(count, shares.ravel() / shares.sum())] * 2)


def count_verdicts(truth, files, repeats):
    """`files` holds each one's step, its particles, and its true shares of bands and classes."""
    limits = [
        judge_limit([FileHistograms(h, drawn(b, n), drawn(c, n)) for h, n, b, c in files], truth)
        for _ in range(sized(repeats, 2))
    ]
    found = Counter(limit_verdict(limit.findings) for limit in limits)
    return *(
        found[a] for a in VERDICTS
    ), f"{np.median([x.detectable_fraction for x in limits]):.3f}"


def with_bias(design, bias, repeats):
    """Files in which `bias(step)` of the release has moved from above the median to below it."""
    truth = truth_of("paper")
    rank = np.append(0, truth.bands.cumsum())
    shape = np.diff(4 * rank * (1 - rank))
    files = [
        (h, n, truth.bands + bias(h) * shape, truth.classes) for h, n in zip(*design, strict=True)
    ]
    return count_verdicts(truth, files, repeats)


def false_alarms() -> Rows:
    """Sound codes with a known step error: its size at the longest step, and its order."""
    yield "steps", "step error", *VERDICTS, "smallest fault"
    errors = {
        "none": lambda x: 0,
        "0.05, first": lambda x: 0.05 * x,
        "0.15, first": lambda x: 0.15 * x,
        "0.10, first and second": lambda x: 0.07 * x + 0.03 * x**2,
        "0.05, second": lambda x: 0.05 * x**2,
        "0.15, second": lambda x: 0.15 * x**2,
        "0.15, third": lambda x: 0.15 * x**3,
    }
    for name, design in DESIGNS.items():
        for label, error in errors.items():
            longest = max(design[0])
            yield name, label, *with_bias(design, lambda h, e=error, top=longest: e(h / top), 1000)


def power() -> Rows:
    """Faulty codes: the fault as a fraction of the release, and the step error beside it."""
    yield "steps", "step error", "fault", *VERDICTS, "smallest fault"
    for name, design in DESIGNS.items():
        longest, shortest = max(design[0]), min(design[0])
        errors = {
            "none": (np.inf, 1),
            "first order, adds to it": (-longest, 1),
            "first order, cancels it at the longest": (longest, 1),
            "first order, cancels it at the shortest": (shortest, 1),
            "second order, cancels it at the longest": (longest, 2),
            "second order, cancels it at the second": (design[0][1], 2),
        }
        for label, (at, order) in errors.items():
            for fault in (0.01, 0.02, 0.04):
                if fault * abs(longest / at) ** order < 0.2:  # or a share would be negative

                    def bias(h, fault=fault, at=at, order=order):
                        return fault * (1 - (h / at) ** order)

                    yield name, label, fault, *with_bias(design, bias, 200)


def real_codes() -> Rows:
    """Samples of 100,000 from a million simulated particles, whose own noise adds a little."""
    yield "scenario", "code", "steps (s)", "bias", *VERDICTS, "smallest fault"
    codes = (
        ("paper", schemes.euler_maruyama, (40, 80, 160), {}),
        ("paper", schemes.scaled, (16, 32, 64), {}),
        ("paper", schemes.scaled_midpoint, (4, 8, 16), {}),
        ("well mixed", schemes.scaled, (8, 16, 32), {}),
        ("convective", schemes.scaled, (10, 20, 40), {}),
        ("convective", schemes.scaled, (5, 10, 20), {}),
        ("convective", schemes.scaled, (5, 10), {}),
        ("paper", schemes.scaled, (16, 32, 64), {"tau": 1.2}),
        ("paper", schemes.euler_maruyama, (40, 80, 160), {"tau": 1.2}),
        ("well mixed", schemes.scaled, (8, 16, 32), {"drift": 0.0}),
        ("convective", schemes.scaled, (10, 20, 40), {"drift": 0.8}),
    )
    for scenario, code, counts, fault in some(codes, 2):
        truth, files = truth_of(scenario), []
        for steps in counts:
            z, u, _ = schemes.final_states(
                code, SCENARIOS[scenario], steps, POOL, generator, **fault
            )
            sample = ParticleSample(None, z, u)
            shares = truth.count_bands(sample).shares, truth.count_classes(sample).shares
            files.append((SCENARIOS[scenario].duration / steps, DRAWN, *shares))
        biases = [max((file[2] - truth.bands).cumsum(), key=abs) for file in files]
        yield (
            scenario,
            code.__name__ + "".join(f", {key} × {value:g}" for key, value in fault.items()),
            ", ".join(f"{file[0]:.3g}" for file in files),
            ", ".join(f"{bias:+.3f}" for bias in biases),
            *count_verdicts(truth, files, 200),
        )


if __name__ == "__main__":
    main(__doc__, false_alarms, power, real_codes)
