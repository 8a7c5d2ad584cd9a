"""Draws the figures of the explanation and development pages into img/.

The other figures there come from the commands that their pages show.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mlmc_ref as mr
from mlmc_ref.stepping import WindParticles, stepper_for
from mlmc_ref.stepping.coupling import coupled_step
from mlmc_ref.stepping.integrators import BAOAB

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from tracking.releases import releases, stored_results

IMAGES = Path(__file__).with_name("img")
BLUE, ORANGE = "#0072B2", "#D55E00"
DEPTH, SIGMA_AT_GROUND, SIGMA_SLOPE = 200.0, 0.5, -0.002


def heights_in_stable_layer(sigma_gradient: float) -> mr.Trajectories:
    """Particles that start well mixed. A gradient of zero leaves out the drift."""
    profile = mr.CustomProfile(
        sigma=lambda z: SIGMA_AT_GROUND + SIGMA_SLOPE * z,
        sigma_gradient=lambda z: np.full_like(z, sigma_gradient),
        tau=lambda z: np.full_like(z, 60.0),
        depth=DEPTH,
    )
    random, count = np.random.default_rng(1), 20_000
    height = random.uniform(0, DEPTH, count)
    velocity = profile.turbulence(height).sigma * random.standard_normal(count)
    noise = random.standard_normal((360, count))
    return mr.trajectories(mr.Scenario(profile, duration=3600), noise, start=(height, velocity))


def well_mixed() -> Figure:
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    *panels, final = figure.subplots(1, 3, sharey=True, width_ratios=(3, 3, 2))
    codes = (
        ("A correct model", SIGMA_SLOPE, BLUE),
        ("The same without its drift term", 0.0, ORANGE),
    )
    for axes, (title, gradient, colour) in zip(panels, codes, strict=True):
        paths = heights_in_stable_layer(gradient)
        # Each time shows other particles, so that the dots do not join up into paths.
        steps = np.arange(7000) % len(paths.time)
        particles = np.arange(7000)
        minutes, height = paths.time[steps, particles] / 60, paths.height[steps, particles]
        axes.scatter(minutes, height, s=1.5, color=colour, linewidths=0)
        axes.set(title=title, xlabel="Time (minutes)", xlim=(0, 60), ylim=(0, DEPTH))
        density, edges = np.histogram(paths.height[-1], 10, (0, DEPTH), density=True)
        final.stairs(
            density * DEPTH, edges, orientation="horizontal", baseline=None, color=colour, lw=2
        )
    panels[0].set_ylabel("Height (m)")
    final.set(title="After an hour", xlabel="Concentration ÷ its start", xlim=(0, None))
    return figure


def multilevel() -> Figure:
    figure = Figure(figsize=(9, 3.1), layout="constrained")
    pairs, variances, samples = figure.subplots(1, 3)
    scenario, mean, options = mr.Scenario(), mr.MeanHeight(), {"integrator": "gl"}

    noise = np.random.default_rng(1).standard_normal((40, 3))
    fine, coarse = mr.coupled_trajectories(scenario, noise, **options)
    fine_lines = pairs.plot(fine.time, fine.height, color=BLUE, lw=1)
    coarse_lines = pairs.plot(coarse.time, coarse.height, ".--", color=ORANGE, lw=1, ms=3)
    pairs.legend([fine_lines[0], coarse_lines[0]], ["40 steps", "20 steps"], frameon=False)
    pairs.set(title="Three pairs of paths", xlabel="Time (s)", ylabel="Height (m)", ylim=(0, None))

    levels = mr.run(scenario, mean, tolerance=0.1, seed=1, **options).levels
    steps = [str(level.steps) for level in levels]
    colours = [BLUE if level.coupled else "0.55" for level in levels]
    variances.bar(steps, [level.variance for level in levels], color=colours, log=True)
    variances.set(title="Variance of a sample", ylabel="m²")
    samples.bar(steps, [level.samples for level in levels], color=colours, log=True)
    samples.set(title="Samples taken")
    for axes in (variances, samples):
        axes.set_xlabel("Steps per path")
        axes.legend([axes.patches[0], axes.patches[1]], ["single paths", "pairs"], frameon=False)
    return figure


def pair_on_the_clock(scenario: mr.Scenario, noise: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """The distances and the heights of the fine path, and those of the coarse one."""
    step, start = scenario.end / len(noise), scenario.release(np.zeros(1), np.zeros(1))
    paths = [WindParticles(scenario, *start, "unfolded") for _ in range(2)]
    heights = [[path.height[0] for path in paths]]
    for first, second in zip(noise[::2], noise[1::2], strict=True):
        coupled_step(BAOAB, *paths, step, first, second)
        heights.append([path.height[0] for path in paths])
    return [(2 * step * np.arange(len(heights)), each) for each in np.transpose(heights)]


def rescaled_pair(scenario: mr.Scenario, noise: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    stepper = stepper_for(scenario, "rescaled", None)
    paths = [stepper.start(*scenario.release(np.zeros(1), np.zeros(1))) for _ in range(2)]
    for path, steps in zip(paths, (2, 1), strict=True):
        path.begin(stepper.table(steps))
    lines = [[(0.0, scenario.release_height)] for _ in paths]
    for first, second in zip(noise[::2], noise[1::2], strict=True):
        stepper.coupled_step(*paths, 1.0, first, second)
        for path, line in zip(paths, lines, strict=True):
            path.end_flight()
            path.add_up_flights()
            path.keep(np.arange(1))
            line.append((path.sums.clock[0], path.table.height_at(path.position)[0]))
    return [tuple(np.transpose(line)) for line in lines]


def near_the_ground() -> Figure:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    on_clock, rescaled, variances = figure.subplots(1, 3)
    grass = mr.SurfaceLayerProfile(
        friction_velocity=0.38, obukhov_length=172, roughness_length=0.006
    )
    scenario = mr.Scenario(grass, 0.46, 0.1, distance=800)
    for seed, (axes, follow, title) in product(
        range(3),
        [
            (on_clock, pair_on_the_clock, "The paper's coupling"),
            (rescaled, rescaled_pair, "Rescaled steps"),
        ],
    ):
        rows = 160 if axes is on_clock else 1600
        fine, coarse = follow(scenario, np.random.default_rng(seed).standard_normal((rows, 1)))
        axes.plot(*fine, color=f"C{seed}", lw=1)
        axes.plot(*coarse, "--", color=f"C{seed}", lw=1)
        axes.set(title=title, xlabel="Distance (m)", xlim=(0, 800), ylim=(0, 30))
    on_clock.set_ylabel("Height (m)")
    on_clock.legend(on_clock.lines[:2], ["fine", "coarse"], frameon=False)

    scenario, box = replace(scenario, release_velocity="equilibrium"), mr.Concentration(1, 2)
    for name, steps, colour in (("baoab", 80, ORANGE), ("rescaled", 1, BLUE)):
        study = mr.levels(
            scenario, box, integrator=name, steps=steps, count=5, particles=8000, seed=1
        )
        pairs, value = study.levels[1:], study.levels[-1].fine_mean
        relative = [level.variance / value**2 for level in pairs]
        variances.loglog([level.cost for level in pairs], relative, "o-", color=colour, label=name)
    variances.set(title="Var[Y] ÷ the answer²", xlabel="Steps for each pair")
    variances.set_xticks([250, 500, 1000, 2000], ["250", "500", "1000", "2000"])
    variances.set_xticks([], minor=True)
    variances.legend(frameon=False)
    return figure


def plot_series(
    axes: Axes, series: dict[str, str], convert: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> None:
    """The median and the quartiles of each release's samples, for the series under each label."""
    results = [
        {str(name): stored.samples for name, stored in stored_results(release).items()}
        for release in releases()
    ]
    for label, name in series.items():
        samples = (convert(np.array(each[name] or [np.nan])) for each in results)
        low, median, high = np.transpose([np.percentile(each, (25, 50, 75)) for each in samples])
        style = {"marker": "o", "ms": 4, "lw": 1.2, "capsize": 2}
        axes.errorbar(
            range(len(results)), median, (median - low, high - median), label=label, **style
        )
    axes.set_xticks(range(len(results)), releases())
    axes.set_xlim(-0.3, len(results) - 0.7)
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def history() -> Figure:
    figure = Figure(figsize=(9, 7.5), layout="constrained")
    (work, run), (batch, memory), (order, beta) = figure.subplots(3, 2)
    schemes = "se", "gl", "baoab", "baoab-w", "rescaled"

    def named(benchmark: str, labels: tuple[str, ...], more: str = "") -> dict[str, str]:
        return {label: f"{benchmark}({label}{more})" for label in labels}

    methods = named("cost.Work.track_mean_height", ("mlmc baoab", "mlqmc baoab", "default"))
    plot_series(work, {"default, wind": "cost.Work.track_concentration"} | methods)
    work.set(title="Work to a tolerance", ylabel="Particle steps", yscale="log")
    runs = {"default, wind": "wind", "default": "mean height"}
    plot_series(run, {label: f"timing.Run.time_to_tolerance({q})" for label, q in runs.items()})
    run.set(title="Time to a tolerance", ylabel="Seconds", ylim=(0, None))
    plot_series(batch, named("timing.Batch.time_steps", schemes, ", single"), lambda s: 1e3 * s)
    batch.set(title="Time for a batch of paths", ylabel="Milliseconds", ylim=(0, None))
    peaks = named("cost.Memory.track_peak", ("mlqmc baoab", "mlmc rescaled", "mlmc baoab"))
    plot_series(memory, peaks, lambda size: size / 1e6)
    memory.set(title="Peak of allocated memory", ylabel="MB", ylim=(0, None))

    def rate(share_left: np.ndarray) -> np.ndarray:
        return -np.log2(share_left)

    plot_series(order, named("theory.MidLayer.track_bias", schemes), rate)
    order.set(title="Weak order", ylabel="α", ylim=(0, 3))
    in_wind = {"rescaled, wind": "theory.NearTheGround.track_variance(rescaled wind)"}
    plot_series(beta, named("theory.MidLayer.track_variance", schemes) | in_wind, rate)
    beta.set(title="Rate at which Var[Y] falls", ylabel="β", ylim=(1.5, 2.5))
    for axes, theory in ((order, 1), (order, 2), (beta, 2)):
        axes.axhline(theory, color="0.6", ls=":", lw=1, zorder=0)
        axes.set_xlabel("Release")
    return figure


if __name__ == "__main__":
    history().savefig(IMAGES / "history.png", dpi=130)
    near_the_ground().savefig(IMAGES / "rescaled.png", dpi=130)
    well_mixed().savefig(IMAGES / "well-mixed.png", dpi=130)
    multilevel().savefig(IMAGES / "multilevel.png", dpi=130)
