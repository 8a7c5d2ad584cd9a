"""The specification in 40-digit scalar arithmetic. It imports nothing from the engine.

The committed test vectors take their expected values from here. Derivatives are numerical and the
polynomials come from the full moment conditions, so no algebra is shared with the engine either.
"""

from dataclasses import dataclass, field
from typing import Any

from mpmath import mp, mpf

mp.dps = 40
PROFILES = ("homogeneous", "table", "neutral", "hanna-neutral", "hanna-stable", "hanna-unstable")
SCHEMES = ("se", "gl", "baoab", "baoab-w")
"""Those that are restated here, and so can have test vectors."""
Real = Any
SLIVER = mpf("0.001")
PROCESS_KEYS = {"density_scale_height", "settling_velocity", "deposition_velocity", "half_life"}


def _table(profile: dict[str, Any], z: Real) -> tuple[Real, Real]:
    zs, ys, taus = ([mpf(v) for v in profile[key]] for key in ("height", "sigma", "tau"))
    gaps = [b - a for a, b in zip(zs, zs[1:], strict=False)]  # noqa: RUF007
    slopes = [(ys[k + 1] - ys[k]) / gap for k, gap in enumerate(gaps)]

    def tangent(k: int) -> Real:
        if len(gaps) == 1:
            return slopes[0]
        if k in (0, len(gaps)):
            near, far = (0, 1) if k == 0 else (-1, -2)
            d = ((2 * gaps[near] + gaps[far]) * slopes[near] - gaps[near] * slopes[far]) / (
                gaps[near] + gaps[far]
            )
            if d * slopes[near] <= 0:
                return 0
            return (
                3 * slopes[near]
                if slopes[near] * slopes[far] < 0 and abs(d) > 3 * abs(slopes[near])
                else d
            )
        if slopes[k - 1] * slopes[k] <= 0:
            return 0
        w1, w2 = 2 * gaps[k] + gaps[k - 1], gaps[k] + 2 * gaps[k - 1]
        return (w1 + w2) / (w1 / slopes[k - 1] + w2 / slopes[k])

    z = min(max(z, zs[0]), zs[-1])
    k = max(k for k in range(len(gaps)) if zs[k] <= z)
    t = (z - zs[k]) / gaps[k]
    sigma = (1 - t) ** 2 * ((1 + 2 * t) * ys[k] + t * gaps[k] * tangent(k))
    sigma += t**2 * ((3 - 2 * t) * ys[k + 1] - (1 - t) * gaps[k] * tangent(k + 1))
    return sigma, (1 - t) * taus[k] + t * taus[k + 1]


def _formulas(profile: dict[str, Any], z: Real) -> tuple[Real, Real]:
    name, depth, friction = (
        profile["name"],
        profile["depth"],
        mpf(profile.get("friction_velocity", 0)),
    )
    zeta = z / depth
    assert name in PROFILES
    if name == "homogeneous":
        return mpf(profile["sigma"]), mpf(profile["tau"])
    if name == "table":
        return _table(profile, z)
    if name == "neutral":
        sigma = 1.3 * friction * (1 - zeta) ** 0.75
        return sigma, 0.5 * z / sigma
    if name == "hanna-neutral":
        sigma = 1.3 * friction * mp.exp(-2e-4 * z / friction) + 0.01
        tau = 0.5 * z / (sigma * (1 + 1.5e-3 * z / friction))
    elif name == "hanna-stable":
        sigma = 1.3 * friction * (1 - zeta) + 0.01
        tau = 0.1 * depth * zeta**0.8 / sigma
    else:
        buoyant = (
            1.2 * mpf(profile["convective_velocity"]) ** 2 * (1 - 0.9 * zeta) * mp.cbrt(zeta**2)
        )
        sigma = mp.sqrt(buoyant + (1.8 - 1.4 * zeta) * friction**2) + 0.01
        length = abs(profile["obukhov_length"])
        if z < length:
            tau = 0.1 * z / (sigma * (0.55 - 0.38 * z / length))
        elif zeta < 0.1:
            tau = 0.59 * z / sigma
        else:
            tau = 0.15 * depth * (1 - mp.exp(-5 * zeta)) / sigma
    return sigma, max(tau, 30)


def turbulence(profile: dict[str, Any], z: Real) -> tuple[Real, Real, Real]:
    """σ, τ and dσ²/dz."""
    z, cutoff = mpf(z), profile.get("cutoff", 0)
    held = min(max(z, mpf(cutoff)), mpf(profile["depth"]) - cutoff)
    gradient = mp.diff(lambda y: _formulas(profile, y)[0] ** 2, z) if held == z else 0
    return (*_formulas(profile, held), gradient)


def density_gradient(profile: dict[str, Any], inputs: dict[str, Any], z: Real) -> Real:
    if "density" not in profile:
        return -1 / mpf(inputs.get("density_scale_height", mp.inf))
    zs, rho = profile["height"], profile["density"]
    if not zs[0] <= z <= zs[-1]:
        return 0
    k = max(k for k in range(len(zs) - 1) if zs[k] <= z)
    return mp.log(mpf(rho[k + 1]) / rho[k]) / (zs[k + 1] - zs[k])


def loss_rate(inputs: dict[str, Any], z: Real) -> Real:
    rate = mp.log(2) / inputs.get("half_life", mp.inf)
    if z < inputs.get("deposition_height", 0):
        rate += mpf(inputs["deposition_velocity"]) / inputs["deposition_height"]
    return rate


def smooth_step(order: int, s: Real) -> Real:
    if abs(s) >= 1:
        return mpf(s < 0)
    powers = range(order + 2)
    rows = [[(-1) ** k for k in powers], [1 for _ in powers]]
    rows += [[mpf(1 + (-1) ** (j + k)) / (j + k + 1) for k in powers] for j in range(order)]
    sides = [1, 0] + [mpf((-1) ** j) / (j + 1) for j in range(order)]
    return sum(c * mpf(s) ** k for k, c in enumerate(mp.lu_solve(mp.matrix(rows), sides)))


@dataclass
class Particle:
    profile: dict[str, Any]
    x: Real
    u: Real
    inputs: dict[str, Any] = field(default_factory=dict)
    sign: int = 1
    time: Real = 0
    mass: Real = 1

    @property
    def settling(self) -> Real:
        return mpf(self.inputs.get("settling_velocity", 0))

    @property
    def tau(self) -> Real:
        return turbulence(self.profile, self.x)[1]

    def move(self, h: Real) -> None:
        self.x += (self.u - self.settling) * h
        while not 0 <= self.x <= self.profile["depth"]:
            self.x = -self.x if self.x < 0 else 2 * self.profile["depth"] - self.x
            self.u, self.sign = 2 * self.settling - self.u, -self.sign

    def scaled_move(self, h: Real) -> None:
        sigma, _, gradient = turbulence(self.profile, self.x)
        y = (self.u - self.settling) / sigma * h
        self.x += sigma * y + gradient * y**2 / 4
        self.move(0)
        new_sigma = turbulence(self.profile, self.x)[0]
        self.u = self.settling + (self.u - self.settling) * new_sigma / sigma

    def drift(self) -> Real:
        sigma, _, gradient = turbulence(self.profile, self.x)
        thinning = density_gradient(self.profile, self.inputs, self.x) * sigma**2
        return (1 + (self.u / sigma) ** 2) * gradient / 2 + thinning

    def half_kick(self, scheme: str, h: Real) -> None:
        """In w, without that part of the drift which the scaled move supplies."""
        sigma, _, gradient = turbulence(self.profile, self.x)
        in_scaled_move = ((self.u - self.settling) / sigma) ** 2 * gradient / 2
        self.u += (self.drift() - in_scaled_move * (scheme == "baoab-w")) * h / 2

    def step(self, scheme: str, h: Real, xi: Real, unfolded: bool = False) -> Real:
        """Returns the unfolded noise."""
        assert scheme in SCHEMES
        split, move = (
            scheme.startswith("baoab"),
            self.scaled_move if scheme == "baoab-w" else self.move,
        )
        if split:
            self.half_kick(scheme, h)
            move(h / 2)
        self.mass *= mp.exp(-loss_rate(self.inputs, self.x) * h)
        sigma, tau, _ = turbulence(self.profile, self.x)
        xi, sign = xi * self.sign if unfolded else xi, self.sign
        if scheme == "se":
            self.u += (self.drift() - self.u / tau) * h + sigma * mp.sqrt(2 * h / tau) * xi
        else:
            self.u = mp.exp(-h / tau) * self.u + sigma * mp.sqrt(1 - mp.exp(-2 * h / tau)) * xi
        if scheme == "gl":
            self.u += self.drift() * h
        move(h / 2 if split else h)
        if split:
            self.half_kick(scheme, h)
        self.time += h
        return sign * xi


def _uniform(paths: list[Particle], inputs: dict[str, Any], log: list[list[Any]]) -> None:
    scheme, h, fine = inputs["integrator"], mpf(inputs["duration"]) / inputs["steps"], paths[0]
    for n, xi in enumerate(inputs["noise"]):
        if n % 2 == 0:
            weight = 1 if scheme == "se" else mp.exp(-h / fine.tau)
            first = fine.step(scheme, h, xi)
        else:
            noise = (weight * first + fine.step(scheme, h, xi)) / mp.sqrt(weight**2 + 1)
            for coarse in paths[1:]:
                coarse.step(scheme, 2 * h, noise, unfolded=True)
                log[1].append((coarse.time, coarse.x, coarse.u, coarse.mass))
        log[0].append((fine.time, fine.x, fine.u, fine.mass))


def _adaptive(paths: list[Particle], inputs: dict[str, Any], log: list[list[Any]]) -> None:
    scheme, duration, noise = inputs["integrator"], mpf(inputs["duration"]), iter(inputs["noise"])
    reference = turbulence(paths[0].profile, inputs["adaptive_height"])[1]

    def end_of_step(k: int) -> Real:
        h = duration / inputs["steps"] * 2**k * min(1, paths[k].tau / reference)
        return duration if paths[k].time + h * (1 + SLIVER) > duration else paths[k].time + h

    ends, sums, now = [end_of_step(k) for k in range(len(paths))], [0, 0], 0
    while now < duration:
        lengths = [end - path.time for end, path in zip(ends, paths, strict=True)]
        if abs(ends[0] - ends[-1]) < SLIVER * min(lengths):
            ends[-1] = ends[0]
        length, now, xi = min(ends) - now, min(ends), paths[0].sign * next(noise)
        for k, path in enumerate(paths):
            if scheme == "se":
                sums[k] += mp.sqrt(length) * xi
            else:
                decay = mp.exp(-length / path.tau)
                sums[k] = decay * sums[k] + mp.sqrt(1 - decay**2) * xi
            if ends[k] == now:
                h = now - path.time
                variance = h if scheme == "se" else 1 - mp.exp(-2 * h / path.tau)
                path.step(scheme, h, sums[k] / mp.sqrt(variance), unfolded=True)
                log[k].append((now, path.x, path.u, path.mass))
                path.time, sums[k] = now, 0
                ends[k] = end_of_step(k)


def expected(case: dict[str, Any]) -> dict[str, list[float]]:
    """The outputs for one case of the vectors."""
    kind, inputs = case["kind"], case["inputs"]
    names: tuple[str, ...]
    if kind == "smooth":
        names, tables = ("value",), [[(smooth_step(inputs["order"], s),) for s in inputs["s"]]]
    elif kind == "turbulence":
        names = ("sigma", "tau", "variance_gradient")
        tables = [[turbulence(case["profile"], z) for z in inputs["height"]]]
    elif kind == "reflect":
        particles = [
            Particle(inputs, x, u)
            for x, u in zip(inputs["height"], inputs["velocity"], strict=True)
        ]
        for particle in particles:
            particle.move(0)
        names, tables = ("height", "velocity", "sign"), [[(p.x, p.u, p.sign) for p in particles]]
    else:
        start = mpf(inputs["height"]), mpf(inputs["velocity"])
        paths = [Particle(case["profile"], *start, inputs) for _ in range(1 + (kind == "pair"))]
        names, tables = ("time", "height", "velocity"), [[] for _ in paths]
        if "density" in case["profile"] or inputs.keys() & PROCESS_KEYS:
            names += ("mass",)
        (_uniform if inputs["adaptive_height"] is None else _adaptive)(paths, inputs, tables)
    return {
        prefix + name: [float(value) for value in column]
        for prefix, rows in zip(("", "coarse_"), tables, strict=False)
        for name, column in zip(names, zip(*rows, strict=True), strict=False)
    }
