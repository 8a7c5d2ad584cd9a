"""The bias estimate, on level means that are generated, so that the true bias is known."""

from hypothesis import strategies as st

from mlmc_ref.stepping import INTEGRATORS
from mlmc_verify.core.trial import Trial
from mlmc_verify.properties.runner import holds_for
from mlmc_verify.properties.strategies import either_sign, log_uniform
from mlmc_verify.properties.synthetic_levels import KnownLevels, bias_estimate_ratios

SLACK = 1e-4
"""For the standard errors that cannot be set to zero."""

sizes = either_sign(log_uniform(1e-3, 1e3))
hundredths = st.integers(0, 100).map(lambda n: n / 100)
noises = st.lists(st.tuples(either_sign(hundredths), log_uniform(0.003, 3)), min_size=2, max_size=6)
"""For each level, how far its mean is measured off in standard errors, and the relative error."""


@holds_for("bound-noisy-series", sizes, hundredths, noises, allowed=SLACK, examples=25)
def covers_noisy_series(
    trial: Trial, size: float, faster: float, noise: list[tuple[float, float]]
) -> float:
    """The estimate of the time-step error covers generated level means that fall at the scheme's
    order or faster, despite their noise.
    """
    order = INTEGRATORS[trial.scheme.integrator].weak_order + faster
    measured = tuple((1 + off * error, error) for off, error in noise)
    levels = KnownLevels(lambda k: size * 0.5 ** (order * k), measured)
    return 1 - min(bias_estimate_ratios(trial, levels).values())


@holds_for(
    "bound-slow-series",
    sizes,
    hundredths,
    st.integers(0, 3),
    st.integers(2, 4),
    allowed=SLACK,
    examples=25,
)
def finds_slow_series(trial: Trial, size: float, slower: float, delay: int, seen: int) -> float:
    """The estimate of the time-step error is exact for generated level means that fall more slowly
    than the scheme's order, even if they appear late.
    """
    order = 0.5 + (1 - slower) * (INTEGRATORS[trial.scheme.integrator].weak_order - 0.5)
    levels = KnownLevels(
        lambda k: size * 0.5 ** (order * k) if k >= delay else 0.0, ((1, 0),) * (delay + seen)
    )
    return max(abs(ratio - 1) for ratio in bias_estimate_ratios(trial, levels).values())
