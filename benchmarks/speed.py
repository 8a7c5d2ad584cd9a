"""Speed and memory, as ratios from one run. Needs a C++ compiler, and a quiet machine."""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from suite.workloads import (
    STEPS,
    Workload,
    batch,
    level_batch,
    nanoseconds_per_step,
    near_the_ground,
    table,
)
from tables import Rows, main, sized, some

import mlmc_ref

SCHEMES = ("se", "gl", "baoab")
REPEATS = sized(7)
BUILDS = {"plain": ["-O3"], "lean": ["-O3", "-march=native", "-DLEAN"]}
"""The compiler's flags for the two versions of the scalar loop."""


@cache
def baseline(build: str) -> dict[str, float]:
    """Nanoseconds per step of the scalar loop, once it is seen to compute the same thing."""
    particles, times = sized(40_000, 2000), {}
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "baseline"), Path(__file__).with_name("baseline.cpp")
        compiler = os.environ.get("CXX", "c++")
        subprocess.run([compiler, *BUILDS[build], "-std=c++17", source, "-o", program], check=True)
        for name in SCHEMES:
            outputs = [
                subprocess.check_output([program, name, str(STEPS), str(particles)])
                for _ in range(REPEATS)
            ]
            mean, error, seconds = min(
                (list(map(float, o.split())) for o in outputs), key=lambda row: row[2]
            )
            ours = mlmc_ref.run(
                quantity=mlmc_ref.MeanHeight(),
                integrator=name,
                steps=STEPS,
                particles=particles,
                seed=1,
            )
            if abs(mean - ours.estimate) > 5 * 2**0.5 * error:
                sys.exit(f"the baseline's {name} gives {mean} m, and the engine {ours.estimate} m")
            times[name] = 1e9 * seconds / (STEPS * particles)
    return times


def fastest(*workloads: Workload) -> list[float]:
    """Taken in turns, so that a busy moment hits all alike."""
    rounds = [[nanoseconds_per_step(workload) for workload in workloads] for _ in range(REPEATS)]
    return [min(times) for times in zip(*rounds, strict=True)]


def steps() -> Rows:
    """Nanoseconds per particle step on one core."""
    yield (
        "scheme",
        "single paths",
        "plain C++",
        "lean C++",
        "pairs",
        "table of 10 rows",
        "of 10,000",
    )
    for name in SCHEMES:
        single, pair, *tables = fastest(
            batch(name), batch(name, True), *(batch(name, profile=table(n)) for n in (10, 10_000))
        )
        others = (*(baseline(build)[name] for build in BUILDS), pair, *tables)
        yield name, f"{single:.0f}", *(f"{time:.0f} ({time / single:.1f}×)" for time in others)


def adaptive() -> Rows:
    """The cost of an adaptive particle step, over that of a uniform one."""
    yield "scheme", "single paths", "pairs"
    for name in SCHEMES[:2]:
        times = [fastest(batch(f"{name}-adaptive", c), batch(name, c)) for c in (False, True)]
        yield name, *(f"{ours / uniform:.1f} ×" for ours, uniform in times)


def rescaled() -> Rows:
    """The cost of a rescaled particle step, over that of a BAOAB one."""
    grass, sensor = near_the_ground("Prairie Grass 21")
    yield "question", "ns for BAOAB", "single paths", "pairs"
    for name, scenario, quantity, steps in (
        ("the paper's mean height", mlmc_ref.Scenario(), mlmc_ref.MeanHeight(), 2),
        ("the same, on a finer level", mlmc_ref.Scenario(), mlmc_ref.MeanHeight(), 16),
        ("Prairie Grass 21 at 800 m", grass, sensor, 2),
    ):
        times = [
            fastest(
                level_batch(scenario, quantity, "rescaled", steps, coupled),
                level_batch(scenario, quantity, "baoab", STEPS, coupled),
            )
            for coupled in (False, True)
        ]
        yield name, f"{times[0][1]:.0f}", *(f"{ours / baoab:.1f} ×" for ours, baoab in times)


def processes() -> Rows:
    """The cost of a step with density, settling, deposition and decay, over one without."""
    loaded = {
        "density_scale_height": 8400,
        "settling_velocity": 0.03,
        "deposition_velocity": 0.01,
        "half_life": 3600,
    }
    quantities = (
        mlmc_ref.Airborne(),
        mlmc_ref.Box(0, 10, exposure=True),
        mlmc_ref.Field(exposure=True),
    )
    yield "scheme", "ns without", "all four", "and exposure in a box", "in 20 bins"
    for name in (*SCHEMES, "baoab-w"):
        plain, *times = fastest(batch(name), *(batch(name, False, q, **loaded) for q in quantities))
        yield name, f"{plain:.0f}", *(f"{time / plain:.2f} ×" for time in times)


def tolerance() -> Rows:
    """The mean height to 0.4 m on one core: the mean of three seeds, pilot runs included."""
    yield "estimator", "scheme", "particle steps", "seconds", "the same steps in lean C++"
    methods = [(e, name, None) for e in ("mc", "mlmc", "mlqmc") for name in SCHEMES]
    methods += [(e, name, 50.0) for e in ("mc", "mlmc") for name in SCHEMES[:2]]
    mlmc_ref.run(estimator="mlqmc", tolerance=0.1)  # pays for the imports
    for estimator, name, height in sorted(methods, key=lambda method: method[0]):
        options = {"estimator": estimator, "integrator": name, "adaptive_height": height}
        options["tolerance"] = sized(0.4, 5)
        results = [
            mlmc_ref.run(quantity=mlmc_ref.MeanHeight(), seed=seed, **options)
            for seed in range(sized(3))
        ]
        work, seconds = (
            sum(getattr(r, key) for r in results) / len(results)
            for key in ("particle_steps", "seconds")
        )
        yield (
            estimator,
            f"{name}, adaptive" if height else name,
            f"{work:.1e}",
            f"{seconds:.1f}",
            f"{work * baseline('lean')[name] / 1e9:.1f}",
        )


def memory() -> Rows:
    """Peak memory in MB of a whole `mlmc-ref run` for the field."""
    yield "run", "particles", "MB", "with 8 to 10 times the particles"
    for estimator, path_steps, particles, factor in some(
        (
            ("mc", 40, sized(1_000_000, 20_000), 10),
            ("mlqmc", 160, 1 << 18, 8),
            ("mlqmc", 5120, 1 << 13, 8),
        )
    ):
        peaks = []
        for count in (particles, factor * particles):
            options = f"--estimator {estimator} --steps {path_steps} --particles {count}".split()
            process = subprocess.Popen(
                [sys.executable, "-m", "mlmc_ref", "run", *options], stdout=subprocess.DEVNULL
            )
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                sys.exit(f"mlmc-ref run {options} failed")
            peaks.append(round(usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)))
        yield f"{estimator}, {path_steps} steps", f"{particles:,}", *peaks


if __name__ == "__main__":
    main(__doc__, memory, steps, adaptive, rescaled, processes, tolerance)
