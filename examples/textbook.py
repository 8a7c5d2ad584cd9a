"""Multilevel Monte Carlo for dispersion in the boundary layer: the whole method in one file.

Numbers in brackets are those of the equations in Katsiolides and others, arXiv:1612.07717.
x is the height, u the vertical velocity, and s the sign that flips at each reflection. Each is an
array with one entry for each particle. Units are SI.
"""

import numpy as np

DEPTH, CUTOFF, FRICTION_VELOCITY = 1000.0, 10.0, 0.2
RELEASE_HEIGHT, RELEASE_VELOCITY, DURATION = 50.0, 0.1, 1000.0
COARSEST_STEPS = 40  # enough for symplectic Euler to be stable


# The model


def profile(x):
    """σ, τ and dσ/dx (5), which are held constant near the ground and the lid (7)."""
    held = np.clip(x, CUTOFF, DEPTH - CUTOFF)
    sigma = 1.3 * FRICTION_VELOCITY * (1 - held / DEPTH) ** 0.75
    tau = 0.5 * held / sigma
    slope = np.where(held == x, -0.75 * sigma / (DEPTH - held), 0.0)
    return sigma, tau, slope


def drift(x, u):
    """The acceleration that keeps evenly mixed particles so (3)."""
    sigma, _, slope = profile(x)
    return (1 + (u / sigma) ** 2) * sigma * slope


def move(x, u, s, h):
    """Move for the time h. A wall mirrors x, and flips u and s (6, 28)."""
    x = x + u * h
    flip = np.where((x < 0) | (x > DEPTH), -1.0, 1.0)
    x = np.where(x > DEPTH, 2 * DEPTH - x, np.abs(x))
    return x, flip * u, flip * s


def relax(x, u, h, xi):
    """The damping and the noise alone, solved exactly over the time h."""
    sigma, tau, _ = profile(x)
    return np.exp(-h / tau) * u + sigma * np.sqrt(1 - np.exp(-2 * h / tau)) * xi


# The schemes. Each is given a standard normal xi for the path with its reflections undone. The
# velocity feels s * xi (30), with the s that holds at the moment when the noise enters.


def symplectic_euler(x, u, s, h, xi):  # (8)
    sigma, tau, _ = profile(x)
    u = (1 - h / tau) * u + drift(x, u) * h + sigma * np.sqrt(2 * h / tau) * s * xi
    return move(x, u, s, h)


def geometric_langevin(x, u, s, h, xi):  # (9)
    u = relax(x, u, h, s * xi)
    u = u + drift(x, u) * h
    return move(x, u, s, h)


def baoab(x, u, s, h, xi):  # (10)
    u = u + drift(x, u) * h / 2
    x, u, s = move(x, u, s, h / 2)
    u = relax(x, u, h, s * xi)
    x, u, s = move(x, u, s, h / 2)
    u = u + drift(x, u) * h / 2
    return x, u, s


# Paths and pairs. `noise` has one row for each step, and one column for each particle.


def release(count):
    return np.full(count, RELEASE_HEIGHT), np.full(count, RELEASE_VELOCITY), np.ones(count)


def path(scheme, noise):
    """The final (x, u, s)."""
    steps, count = noise.shape
    state = release(count)
    for xi in noise:
        state = scheme(*state, DURATION / steps, xi)
    return state


def pair(scheme, noise):
    """The final states of a fine path, and of a coarse one that feels the same turbulence."""
    steps, count = noise.shape
    h = DURATION / steps
    fine, coarse = release(count), release(count)
    for first, second in zip(noise[0::2], noise[1::2], strict=True):
        # The weight is how much of the first noise is left after the second step (18, 19).
        _, tau, _ = profile(fine[0])
        weight = 1.0 if scheme is symplectic_euler else np.exp(-h / tau)
        fine = scheme(*fine, h, first)
        fine = scheme(*fine, h, second)
        # Each path applies its own sign to the shared noise, which gives (31) and (32).
        coarse = scheme(*coarse, 2 * h, (weight * first + second) / np.sqrt(weight**2 + 1))
    return fine, coarse


# The quantities. Each is a function of the final height.


def height(x):
    return x


def smooth_step(y, r=4):
    """g_r (35). It falls from 1 at y = -1 to 0 at y = 1, and has a sharp step's first r moments."""
    powers = np.arange(r + 2)
    ends = [(-1.0) ** powers, 1.0**powers]
    moments = [(1 + (-1) ** (j + powers)) / (j + powers + 1) for j in range(r)]
    wanted = [1, 0] + [(-1) ** j / (j + 1) for j in range(r)]
    coefficients = np.linalg.solve(ends + moments, wanted)
    return np.polynomial.polynomial.polyval(np.clip(y, -1, 1), coefficients)


def box(x, low=105.5, high=155.5, width=100.0):
    """Whether x is between two heights, with both edges smoothed over `width` metres (37)."""
    return smooth_step((x - high) / width) - smooth_step((x - low) / width)


# The estimator


def sample(scheme, quantity, level, count, rng):
    """Samples of Y (16): the quantity on level 0, and above it fine minus coarse."""
    noise = rng.standard_normal((COARSEST_STEPS * 2**level, count))
    if level == 0:
        return quantity(path(scheme, noise)[0])
    fine, coarse = pair(scheme, noise)
    return quantity(fine[0]) - quantity(coarse[0])


def mlmc(scheme, quantity, tolerance, rng):
    """The algorithm of Giles (2008). It returns the estimate, and the samples on each level.

    Half of the mean square error (17) is allowed to the variance, and half to the squared bias.
    """
    samples = [np.empty(0) for _ in range(3)]
    wanted = [1000, 1000, 1000]
    while True:
        for level, y in enumerate(samples):
            if wanted[level] > y.size:
                more = sample(scheme, quantity, level, wanted[level] - y.size, rng)
                samples[level] = np.append(y, more)
        counts = np.array([y.size for y in samples])
        means = np.array([y.mean() for y in samples])
        variances = np.array([y.var(ddof=1) for y in samples])
        costs = np.array([1.5 * 2**level if level else 1 for level in range(len(samples))])

        # The cheapest numbers of samples for which the variance of the sum is tolerance²/2.
        optimal = 2 / tolerance**2 * np.sqrt(variances / costs) * np.sqrt(variances * costs).sum()
        wanted = [int(n) for n in np.ceil(optimal)]
        if (optimal > 1.01 * counts).any():
            continue

        # At first order each level's mean is half the one before. So all the levels that are left
        # out add up to the last one kept. The one before is a guard against a chance zero.
        bias = max(abs(means[-1]), abs(means[-2]) / 2)
        if bias <= tolerance / np.sqrt(2):
            return means.sum(), counts  # (15)
        samples.append(np.empty(0))
        wanted.append(1000)


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    estimate, counts = mlmc(baoab, height, 0.5, rng)
    print(f"Mean height: {estimate:.1f} ± 0.5 m, from {counts.tolist()} samples")
    estimate, counts = mlmc(baoab, box, 0.002, rng)
    print(f"Fraction in the box: {estimate:.3f} ± 0.002, from {counts.tolist()} samples")
