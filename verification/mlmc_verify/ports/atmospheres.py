"""The profiles in which a port is probed, and how long a short step is in them."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

import mlmc_ref as mr
from mlmc_ref.io import PathLike, describe_profile
from mlmc_ref.io.tables import HEIGHT, Column, Hints, read_table
from mlmc_ref.model import LOWEST_ZETA, Floats
from mlmc_verify.ports.measured_profile import MeasuredProfile
from mlmc_verify.truth import diffusion

ATMOSPHERES: dict[str, tuple[mr.Profile, mr.Profile]] = {
    "neutral": (
        mr.NeutralProfile(),
        mr.NeutralProfile(depth=200.0, cutoff=20.0, friction_velocity=0.4),
    ),
    "hanna-stable": (
        mr.HannaStableProfile(),
        mr.HannaStableProfile(depth=200.0, friction_velocity=0.3),
    ),
    "hanna-neutral": (
        mr.HannaNeutralProfile(friction_velocity=0.3),
        mr.HannaNeutralProfile(depth=200.0, friction_velocity=0.1),
    ),
    "table": (
        mr.TableProfile(
            [20.0, 100, 300, 600, 1000], [0.3, 0.6, 0.9, 0.5, 0.2], [20.0, 60, 200, 300, 150]
        ),
        mr.TableProfile([0.0, 60, 200], [0.6, 0.5, 0.2], [25.0, 50, 90]),
    ),
    # Between them, these two have each branch of τ above its floor.
    "hanna-unstable": (
        mr.HannaUnstableProfile(depth=1500.0, convective_velocity=1.0, obukhov_length=-30.0),
        mr.HannaUnstableProfile(
            depth=400.0, friction_velocity=0.1, convective_velocity=0.4, obukhov_length=-35.0
        ),
    ),
    "homogeneous": (
        mr.HomogeneousProfile(),
        mr.HomogeneousProfile(depth=200.0, sigma=0.5, tau=40.0),
    ),
}
"""A deep and a shallow layer of each kind, with the kinds that suit finite steps best first."""

WALLS = ("ground", "lid")
METRES_PER_PROBE, FEWEST_PROBES, MOST_PROBES = 1.25, 300, 800
"""So that a fault in some 5 m of a deep layer covers two probed heights."""
DIFFUSIVITY = Column(
    "diffusivity",
    ("k", "kz", "kv", "kzz", "eddydiffusivity", "verticaldiffusivity"),
    dict.fromkeys(("m2/s", "m2s-1"), 1.0) | dict.fromkeys(("cm2/s", "cm2s-1"), 1e-4),
)


def as_sent(profile: mr.Profile) -> mr.Profile:
    """What the port is told, also where it is judged against a profile of its own."""
    return profile.sent if isinstance(profile, MeasuredProfile) else profile


def name_of(profile: mr.Profile) -> str:
    return str(describe_profile(as_sent(profile))["name"])


def label(profile: mr.Profile) -> str:
    return f"{name_of(profile)}, {profile.depth:g} m deep"


def as_flexpart(profile: mr.Profile) -> mr.Profile:
    """FLEXPART's Hanna profiles have floors on σ and τ, and no cutoff."""
    if isinstance(
        profile, mr.HannaNeutralProfile | mr.HannaStableProfile | mr.HannaUnstableProfile
    ):
        return replace(profile, cutoff=0.0)
    return profile


DEEP_PROFILES = [
    profile for deep, _ in ATMOSPHERES.values() for profile in (deep, as_flexpart(deep))
]


def atmospheres(names: Collection[str], flexpart: bool) -> list[mr.Profile]:
    chosen = [profile for name, two in ATMOSPHERES.items() if name in names for profile in two]
    return [as_flexpart(profile) if flexpart else profile for profile in chosen]


def read_diffusivity(
    path: PathLike, depth: float | None, cutoff: float | None, hints: Hints | None = None
) -> mr.TableProfile:
    """A table of K(z), as the profile with σ = 1 m/s and τ = K/σ², which every port can take."""
    table = read_table(path, (HEIGHT, DIFFUSIVITY), hints, one_per_height=True)
    if "diffusivity" not in table.values:
        raise mr.InputError(f"{path} has no column named diffusivity or K")
    height, values = table.values["height"], table.values["diffusivity"]
    try:
        return mr.TableProfile(
            height, np.ones_like(height), values, depth=depth, cutoff=cutoff or 0.0, read=table.read
        )
    except mr.InputError as error:
        raise mr.InputError(f"{path}, with its K read as tau: {error}") from None


def diffusivity(profile: mr.Profile, height: Floats) -> tuple[Floats, Floats]:
    """K and dK/dz of a random walk."""
    if isinstance(profile, MeasuredProfile):
        return profile.turbulence(height).tau, profile.slope(height)
    return diffusion.diffusivity(profile, height)


def exact_in_single(values: Floats) -> Floats:
    """So that a port in single precision starts from the very state that we think it does."""
    return values.astype(np.float32).astype(float)


def probe_heights(profile: mr.Profile, shift: float) -> Floats:
    """Heights over the whole layer, four times as close at the walls as in the middle."""
    count = int(np.clip(profile.depth / METRES_PER_PROBE, FEWEST_PROBES, MOST_PROBES))
    # The blend of an even and a cosine spacing gives that ratio of four.
    even = (np.arange(count) + 0.25 + shift / 2) / count
    share = 0.35 * even + 0.65 * np.sin(np.pi * even / 2) ** 2
    if isinstance(profile, mr.HannaUnstableProfile) and not profile.cutoff:
        # Below this dσ/dz is not the derivative of σ, so sound schemes differ.
        share = share[share > LOWEST_ZETA]
    return exact_in_single(profile.depth * share)


def wall_height(profile: mr.Profile, wall: str) -> float:
    return 0.0 if wall == "ground" else profile.depth


def wall_distance(profile: mr.Profile, height: Floats) -> Floats:
    return np.minimum(height, profile.depth - height)


def time_scale(
    profile: mr.Profile, height: Floats, is_random_walk: bool, room: Floats | float
) -> Floats:
    """The time in which a particle's surroundings change, or in which it travels `room` metres."""
    if is_random_walk:
        value, gradient = diffusivity(profile, height)
        length = 1 / np.maximum(abs(gradient) / value, 1 / np.minimum(room, profile.depth / 4))
        return np.asarray(length**2 / (8 * value))
    sigma, tau, gradient = profile.turbulence(height)
    return np.asarray(1 / np.maximum(np.maximum(1 / tau, abs(gradient)), sigma / room))
