"""Prairie Grass run 21: work and time against plain particles, and the true error."""

import argparse
import time

import numpy as np
from suite.workloads import prairie_grass
from tables import sized

import mlmc_ref
from mlmc_verify import exact

BOX, RELATIVE = mlmc_ref.Concentration(1, 2), sized(0.03, 0.3)
STEP_SHARE, PLAIN_PARTICLES = 0.02, sized(16384, 512)


def plain_particles(scenario: mlmc_ref.Scenario) -> tuple[np.ndarray, int]:
    """What surface-layer codes do: Euler steps of 0.02 τ, until each particle is past the distance.

    Returns each particle's concentration, and the steps of all. σ is constant in stable air.
    """
    generator, profile = np.random.default_rng(1), scenario.profile
    height, velocity = scenario.release(
        np.zeros(PLAIN_PARTICLES), generator.standard_normal(PLAIN_PARTICLES)
    )
    along, work, arrived = np.zeros_like(height), 0, []
    while height.size:
        sigma, tau, _ = profile.turbulence(height)
        velocity *= 1 - STEP_SHARE
        velocity += np.sqrt(2 * STEP_SHARE) * sigma * generator.standard_normal(height.size)
        along += STEP_SHARE * tau * profile.mean_wind(height)
        height += STEP_SHARE * tau * velocity
        velocity[height < 0] *= -1
        height, work = abs(height), work + height.size
        if (done := along >= scenario.distance).any():
            arrived.append(height[done])
            height, velocity, along = height[~done], velocity[~done], along[~done]
    final = np.concatenate(arrived)
    inside = (final >= BOX.low) & (final < BOX.high)
    return inside / (profile.mean_wind(final) * (BOX.high - BOX.low)), work


def timed_runs(scenario: mlmc_ref.Scenario, seeds: int, **options: object) -> tuple[list, float]:
    started = time.process_time()
    results = [mlmc_ref.run(scenario, BOX, seed=seed, **options) for seed in range(seeds)]
    return results, (time.process_time() - started) / seeds


def rms_error(results: list, truth: object) -> float:
    return float(np.sqrt(np.mean([(np.divide(r.estimate, truth) - 1) ** 2 for r in results])))


def main(seeds: int) -> None:
    far, started = prairie_grass(800), time.process_time()
    values, work = plain_particles(far)
    seconds, truth = time.process_time() - started, exact(far, BOX).estimate
    variance = values.var(ddof=1) / values.size
    print(
        f"Plain particles at 800 m: {work / values.size:,.0f} steps a path, "
        f"{values.mean():.5f} ± {variance**0.5:.5f} s/m², where the truth is {truth:.5f}\n"
    )
    print("| 800 m | particle steps | seconds | RMS error | fewer steps | less time |")
    print("|---|---|---|---|---|---|")
    methods = {
        f"rescaled, to {100 * RELATIVE:.0f} %": {"relative_tolerance": RELATIVE},
        f"rescaled, to {100 * RELATIVE / 3:.0f} %": {"relative_tolerance": RELATIVE / 3},
        f"baoab, to {100 * RELATIVE:.0f} %": {
            "relative_tolerance": RELATIVE,
            "integrator": "baoab",
        },
    }
    for name, options in methods.items():
        results, our_seconds = timed_runs(far, seeds, **options)
        our_work = np.mean([result.particle_steps for result in results])
        # The batches of plain particles that reach the same standard error.
        batches = variance / np.mean([result.standard_error**2 for result in results])
        print(
            f"| {name} | {our_work:.2g} | {our_seconds:.1f} | {rms_error(results, truth):.1%} "
            f"| {batches * work / our_work:.1f} | {batches * seconds / our_seconds:.1f} |",
            flush=True,
        )

    print(
        "\n| distances from 50 to 800 m | particle steps | seconds | RMS error |\n|---|---|---|---|"
    )
    for distances in ((50, 200, 800), tuple(np.linspace(50, 800, sized(200, 5)))):
        several = prairie_grass(distances)
        results, our_seconds = timed_runs(several, seeds, relative_tolerance=RELATIVE)
        our_work = np.mean([result.particle_steps for result in results])
        error = rms_error(results, exact(several, BOX).estimate)
        print(f"| {len(distances)} | {our_work:.2g} | {our_seconds:.1f} | {error:.1%} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=sized(3), help="runs of each method")
    main(parser.parse_args().seeds)
