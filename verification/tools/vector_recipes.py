"""The cases of the test vectors, each with the mistake that it must expose and a note."""

from collections.abc import Iterator
from dataclasses import replace

from mlmc_ref import (
    HannaNeutralProfile,
    HannaStableProfile,
    HannaUnstableProfile,
    HomogeneousProfile,
    NeutralProfile,
    Profile,
)
from mlmc_verify.checks.scenarios import SITE_PROFILES
from mlmc_verify.core.processes import with_density
from mlmc_verify.vectors.cases import Case

PAPER = NeutralProfile()
SHALLOW = NeutralProfile(depth=200.0, cutoff=20.0, friction_velocity=0.4)
STILL = HomogeneousProfile(depth=100.0, sigma=0.5, tau=40.0)
SITES: dict[str, Profile] = {
    "hanna-neutral": HannaNeutralProfile(friction_velocity=0.3),
    "hanna-stable": HannaStableProfile(depth=200.0),
    "hanna-unstable": HannaUnstableProfile(),
    "table": SITE_PROFILES["table"],
}
Recipe = tuple[Case, str, str]


def flight(
    name: str, profile: Profile, start: tuple[float, float], h: float, steps: int, normals: int = 0
) -> Case:
    """The name begins with the scheme, and says whether the case is a pair and adaptive."""
    inputs = {
        "integrator": "baoab-w" if name.startswith("baoab-w-") else name.split("-")[0],
        "steps": steps,
        "duration": float(h * steps),
        "adaptive_height": 50.0 if "adaptive" in name else None,
        "height": float(start[0]),
        "velocity": float(start[1]),
        "noise": [0.0] * (normals or steps),
    }
    return Case("pair" if "pair" in name else "path", inputs, profile, name)


def pointwise() -> Iterator[Recipe]:
    def profile(name: str, profile: Profile, *heights: float) -> Case:
        return Case("turbulence", {"height": list(map(float, heights))}, profile, f"profile-{name}")

    def reflect(name: str, *heights: float) -> Case:
        inputs = {
            "depth": 100.0,
            "height": list(map(float, heights)),
            "velocity": [0.5] * len(heights),
        }
        return Case("reflect", inputs, name=f"reflect-{name}")

    yield profile("neutral", PAPER, 25, 50, 333, 900), "gradient-halved", "Between the cutoffs"
    yield (
        profile("cutoff-zones", PAPER, 0, 4, 995, 1000),
        "gradient-in-cutoff",
        "In the cutoff zones",
    )
    yield profile("cutoff-edges", PAPER, 10, 990), "cutoff-inclusive", "Exactly on the cutoffs"
    yield profile("homogeneous", STILL, 0, 50, 100), "tau-capped", "Homogeneous turbulence"
    for name, site in SITES.items():
        heights = (
            fraction * site.depth
            for fraction in (0.004, 0.015625, 0.03125, 0.078125, 0.3125, 0.75, 0.9375)
        )
        fault = "hanna-gradient" if name == "hanna-neutral" else "gradient-doubled"
        yield profile(name, site, *heights), fault, f"The {name} profile"
    yield reflect("ground", 30, -0.5, -40), "ground-not-reversed", "One crossing of the ground"
    yield reflect("lid", 100.5, 160), "lid-not-reversed", "One crossing of the lid"
    yield reflect("many", -130, 230, -250, 375, 910), "reflected-once", "Several crossings"
    yield reflect("landing", 0, 100, -100, 200, -200, 300), "landing-crosses", "Exactly on a wall"
    for order in (2, 4, 6, 8):
        inputs = {"order": order, "s": [-1.0, -0.75, -0.25, 0.0, 0.125, 0.5, 0.875, 1.0]}
        yield (
            Case("smooth", inputs, name=f"smooth-{order}"),
            "moment-short",
            f"g_{order} from -1 to 1",
        )
    outside = Case("smooth", {"order": 4, "s": [-3.0, -1.25, 1.125, 2.0]}, name="smooth-outside")
    yield outside, "unclipped", "g_4 outside [-1, 1]"


def paths(scheme: str) -> Iterator[Recipe]:
    own = {"se": "old-velocity", "gl": "kick-first", "baoab": "stale-profile"}.get(
        scheme, "straight-glide"
    )
    weight = "unnormalised" if scheme == "se" else "unweighted"
    table: list[tuple[str, Profile, tuple[float, float], float, int, str, str]] = [
        (
            "step-homogeneous",
            STILL,
            (50, 0.25),
            20,
            1,
            "missing-root-two",
            "One step with no drift",
        ),
        ("step", SHALLOW, (100, 0.5), 25, 1, own, "One step in mid-layer"),
        (
            "step-fast",
            SHALLOW,
            (120, -1),
            20,
            1,
            "unscaled-glide" if scheme == "baoab-w" else "no-u-squared",
            "One fast step, whose drift is mostly U²",
        ),
        (
            "step-cutoff",
            SHALLOW,
            (188, 0.0625),
            20,
            1,
            "gradient-in-cutoff",
            "One step in a cutoff zone",
        ),
        (
            "step-ground",
            PAPER,
            (2, -0.75),
            10,
            1,
            "ground-not-reversed",
            "One step through the ground",
        ),
        ("step-lid", SHALLOW, (199, 0.25), 20, 1, "lid-not-reversed", "One step through the lid"),
        (
            "step-across",
            STILL,
            (50, 40),
            20,
            1,
            "reflected-once",
            "One step across the layer and back",
        ),
        (
            "step-across-neutral",
            NeutralProfile(depth=100.0, cutoff=45.0, friction_velocity=0.4),
            (20, 32),
            20,
            1,
            "reflected-once",
            "One step across a neutral layer and back",
        ),
        ("path", PAPER, (50, 0.1), 25, 40, "gradient-halved", "The paper's release, 40 steps"),
        (
            "path-ground",
            PAPER,
            (0, -0.25),
            12.5,
            12,
            "clamped",
            "A path from the ground, with reflections",
        ),
        ("pair", SHALLOW, (60, 0.25), 12.5, 2, weight, "One coupled step"),
        (
            "pair-ground",
            PAPER,
            (3, -0.25),
            12.5,
            12,
            "signs-ignored",
            "A pair that meets the ground",
        ),
        (
            "pair-lid",
            SHALLOW,
            (195, 0.25),
            12.5,
            8,
            "coarse-sign-ignored",
            "A pair that meets the lid",
        ),
    ]
    if scheme != "se":
        table.append(("step-long", STILL, (50, 0.25), 100, 1, "euler-noise", "One step of 2.5 τ"))
        table.append(
            ("pair-weight", PAPER, (20, 0.5), 25, 4, "late-weight", "A pair whose τ changes fast")
        )
    if scheme.startswith("baoab"):
        note = "A pair that reflects in a first half drift"
        early = "sign-from-start" if scheme == "baoab" else "sign-before-glide"
        table.append(("pair-midstep", PAPER, (1, -0.5), 12.5, 6, early, note))
    for name, site in SITES.items():
        table.append((f"path-{name}", site, (40, 0.25), 10, 10, "no-drift", f"Ten steps in {name}"))
    for name, profile, start, h, steps, fault, note in table:
        yield flight(f"{scheme}-{name}", profile, start, h, steps), fault, note
    if scheme in ("se", "gl"):
        shared = "adaptive-shared-tau" if scheme == "gl" else "adaptive-overshoot"
        for name, start, fault, note in [
            (
                "path",
                (20, -0.25),
                "adaptive-overshoot",
                "Shortened steps, and a last one cut to fit",
            ),
            ("path-high", (200, 0.25), "adaptive-uncapped", "Above the reference height"),
            ("pair", (30, 0.125), shared, "Steps that do not nest"),
            (
                "pair-ground",
                (3, -0.25),
                "signs-ignored",
                "Steps that do not nest, with reflections",
            ),
        ]:
            yield flight(f"{scheme}-adaptive-{name}", PAPER, start, 25, 4, normals=40), fault, note


def additions() -> Iterator[Recipe]:
    """Cases for mistakes that slip through those above. They come last, so none of those moves."""
    # So calm that the floor of 30 s hides no branch of τ.
    calm = HannaUnstableProfile(friction_velocity=0.1, convective_velocity=0.4, obukhov_length=-60)
    heights = {"height": [24.0, 40.0, 56.0, 64.0, 96.0, 104.0, 500.0]}
    yield (
        Case("turbulence", heights, calm, "profile-hanna-unstable-calm"),
        "tau-capped",
        "Every branch of the hanna-unstable τ, and the sign of L in the lowest",
    )
    for scheme in ("se", "gl", "baoab"):
        yield (
            flight(f"{scheme}-pair-lid-sign", SHALLOW, (198, 0.25), 12.5, 4),
            "signs-ignored",
            "A pair that meets only the lid, which must flip S",
        )


def processes(scheme: str) -> Iterator[Recipe]:
    """Each alone, in a profile that most ports have, and then all at once."""
    density, settling = {"density_scale_height": 400.0}, {"settling_velocity": 0.125}
    deposition = {"deposition_velocity": 0.25, "deposition_height": 45.0}
    decay = {"half_life": 300.0}
    every = density | settling | deposition | decay
    rows = with_density(SITES["table"], [1.2, 1.19, 1.15, 1.0, 1.05, 0.9, 0.8, 0.75])
    table: list[tuple[str, Profile, tuple[float, float], dict[str, float], str, str]] = [
        ("density", SHALLOW, (100, 0.25), density, "no-density", "Air that thins with height"),
        ("density-cutoff", SHALLOW, (190, 0), density, "no-density", "The same in a cutoff zone"),
        ("density-table", rows, (45, 0.25), {}, "no-density", "A density in each row"),
        ("settling", SHALLOW, (100, 0.25), settling, "no-settling", "Settling in mid-layer"),
        (
            "settling-ground",
            SHALLOW,
            (2, -0.5),
            settling,
            "wall-ignores-settling",
            "Settling, at the ground",
        ),
        (
            "settling-lid",
            SHALLOW,
            (199, 0.5),
            settling,
            "wall-ignores-settling",
            "Settling, at the lid",
        ),
        (
            "deposition",
            SHALLOW,
            (52, -0.5),
            deposition,
            "no-deposition",
            "Into the layer that deposits",
        ),
        ("decay", SHALLOW, (100, 0.25), decay, "half-life-as-lifetime", "Decay"),
        (
            "processes-pair",
            SHALLOW,
            (4, -0.5),
            every,
            "wall-ignores-settling",
            "A pair with every process",
        ),
    ]
    if scheme in ("se", "gl"):
        note = "An adaptive pair with every process"
        table.append(
            ("processes-adaptive-pair", SHALLOW, (40, -0.25), every, "no-deposition", note)
        )
    for name, profile, start, keywords, fault, note in table:
        case = flight(f"{scheme}-{name}", profile, start, 12.5, 4, 20 * ("adaptive" in name))
        yield replace(case, inputs=case.inputs | keywords), fault, note


def first_file() -> list[Recipe]:
    return [*pointwise(), *paths("se"), *paths("gl"), *paths("baoab"), *additions()]


def second_file() -> Iterator[Recipe]:
    yield from paths("baoab-w")
    lid = flight("baoab-w-pair-lid-sign", SHALLOW, (198, 0.25), 12.5, 4)
    yield lid, "signs-ignored", "A pair that meets only the lid, which must flip S"
    for scheme in ("se", "gl", "baoab", "baoab-w"):
        yield from processes(scheme)
