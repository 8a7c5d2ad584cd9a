"""The error over many seeds against the deterministic answer, and the work that it takes."""

import time

import numpy as np
from tables import Rows, main, sized, some

import mlmc_ref
from mlmc_ref import (
    Box,
    HannaStableProfile,
    HannaUnstableProfile,
    MeanHeight,
    NeutralProfile,
    Scenario,
    TableProfile,
)
from mlmc_ref.estimation.result import decay_rate
from mlmc_ref.model.quantity import Quantity
from mlmc_verify import exact
from mlmc_verify.checks.scenarios import SITE_PROFILES
from mlmc_verify.core.jobs import parallel_map

PAPER, MEAN, GROUND = Scenario(), MeanHeight(), Box(0, 50)
SEEDS = 40
Case = tuple[str, Scenario, Quantity, str, float]


def one_run(
    scenario: Scenario, quantity: Quantity, method: str, tolerance: float, seed: int
) -> tuple[float, ...]:
    estimator, _, integrator = method.partition(", ")
    options = {"estimator": estimator, "integrator": integrator or "baoab", "seed": seed}
    mlmc_ref.run(estimator=estimator, steps=2, particles=16)  # pays for the imports
    started = time.process_time()
    result = mlmc_ref.run(scenario, quantity, tolerance=tolerance, **options)
    if not result.converged:
        raise RuntimeError(result.stop_reason)
    return np.array(result.estimate).item(), result.particle_steps, time.process_time() - started


def measured(cases: list[Case], seeds: int = SEEDS) -> Rows:
    yield (
        "question",
        "estimator",
        "tolerance",
        "seeds",
        "RMS error ÷ tolerance",
        "particle steps: mean (range)",
        "costliest ÷ median",
        "seconds",
    )
    seeds = sized(seeds, 2)
    for name, scenario, quantity, estimator, usual_tolerance in some(cases):
        tolerance = sized(usual_tolerance, 5 * usual_tolerance)
        truth = exact(scenario, quantity, tolerance / 50).estimate
        jobs = [(scenario, quantity, estimator, tolerance, 1000 + seed) for seed in range(seeds)]
        estimate, work, seconds = np.array(list(parallel_map(one_run, jobs, None))).T
        rms = np.sqrt(np.mean((estimate - truth) ** 2)) / tolerance
        span = f"{work.mean():.1e} ({work.min():.1e} to {work.max():.1e})"
        yield (
            name,
            estimator,
            f"{tolerance:g}",
            seeds,
            f"{rms:.2f} ± {rms / (2 * seeds) ** 0.5:.2f}",
            span,
            f"{work.max() / np.median(work):.2f}",
            f"{seconds.mean():.1f}",
        )


def paper() -> Rows:
    """The default scenario, with BAOAB."""
    return measured(
        [
            ("mean", PAPER, MEAN, "mlmc", 0.5),
            ("box", PAPER, Box(), "mlmc", 2e-3),
            ("lowest 50 m", PAPER, GROUND, "mlmc", 2e-3),
            ("mean", PAPER, MEAN, "mlqmc", 0.088),
            ("box", PAPER, Box(), "mlqmc", 1e-3),
        ]
    )


def others() -> Rows:
    """Other scenarios, with BAOAB."""
    thin = Scenario(NeutralProfile(cutoff=1), release_height=5)
    jump = Scenario(HannaUnstableProfile(obukhov_length=-200), 100, "equilibrium", 600)
    stable = Scenario(HannaStableProfile(depth=200))
    table = Scenario(SITE_PROFILES["table"], (20, 60), "equilibrium", 400)
    questions = [
        ("1 m cutoff, release at 5 m: mean", thin, MEAN, 0.8, 0.4),
        ("convective, with a jump in τ: mean", jump, MEAN, 3.0, 2.0),
        ("stable: mean", stable, MEAN, 0.4, 0.15),
        ("table: lowest 10 m", table, Box(0, 10), 3e-3, 3e-3),
    ]
    return measured(
        [
            (name, scenario, quantity, estimator, tolerance)
            for name, scenario, quantity, *tolerances in questions
            for estimator, tolerance in zip(("mlmc", "mlqmc"), tolerances, strict=True)
        ],
        seeds=12,
    )


def last_table() -> Rows:
    """The tolerances of the paper's last table, whose best work is 2.0e8 and 4.3e9."""
    mean, box = ("mean", PAPER, MEAN), ("box", PAPER, Box())
    second_order = "mlqmc, baoab-w"
    return measured([(*mean, second_order, 0.088), (*box, second_order, 8.8e-5)], seeds=10)


def second_order() -> Rows:
    """The bias of `baoab-w` in the mean height, in metres, and its order from 20 to 160 steps."""
    sloping = TableProfile([0, 300], [0.3, 0.9], [60, 120])
    scenarios = {
        "the default": PAPER,
        "convective, from rest": Scenario(HannaUnstableProfile(), 100, 0),
        "σ slopes at both walls": Scenario(sloping, 30, 0, 1500),
        "1 m cutoff": Scenario(NeutralProfile(cutoff=1), release_height=5),
        "a jump in τ": Scenario(HannaUnstableProfile(obukhov_length=-200), 100, 0, 600),
        "settling at 0.1 m/s": Scenario(sloping, 100, 0, 1500, settling_velocity=0.1),
    }
    step_counts = np.array([20, 40, 80, 160])
    yield "scenario", *(f"{steps} steps" for steps in step_counts), "order"
    for name, scenario in some(scenarios.items()):
        truth = exact(scenario, MEAN, 3e-3).estimate
        options = {"estimator": "mlqmc", "integrator": "baoab-w", "seed": 1}
        options["particles"] = sized(1 << 18, 1 << 14)
        results = [mlmc_ref.run(scenario, MEAN, steps=int(m), **options) for m in step_counts]
        bias, error = np.array([(r.estimate - truth, r.standard_error) for r in results]).T
        clear = abs(bias) > 2 * error
        order = decay_rate(step_counts[clear], abs(bias[clear]), error[clear] / abs(bias[clear]))
        cells = (f"{b:.3f} ± {e:.3f}" for b, e in zip(bias, error, strict=True))
        yield name, *cells, order or "lost in noise"


if __name__ == "__main__":
    main(__doc__, paper, others, last_table, second_order)
