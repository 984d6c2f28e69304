"""Slow, plain versions of the likelihoods. They share no code with the package."""

import itertools

import numpy as np
from scipy import integrate, linalg, special, stats
from scipy.special import expit


def quad(function, lower, upper, epsabs=1e-12, **options):
    return integrate.quad(function, lower, upper, epsabs=epsabs, epsrel=1e-9, limit=400, **options)[
        0
    ]


def histories(eta1, eta2, dependence):
    """The probabilities of (1, 0), (0, 1) and (1, 1), by their definition."""
    p1, p2 = expit(eta1), expit(eta2)
    low, high = max(0, p1 + p2 - 1), min(p1, p2)
    k = np.exp(dependence) * (p1 * p2 - low)
    both = low + (high - low) * k / (k + high - p1 * p2)
    return {(1, 0): p1 - both, (0, 1): p2 - both, (1, 1): both}


def pairing_sum(weights):
    """Z, by listing every pairing. A weight of zero is no candidate."""
    if not len(weights):
        return 1.0
    rest = weights[1:]
    paired = (w * pairing_sum(np.delete(rest, j, axis=1)) for j, w in enumerate(weights[0]) if w)
    return pairing_sum(rest) + sum(paired)


def cameras(
    one, two, length, half_width, lag, speed, max_move, density, up, sigma, cycle, p=(1, 1)
):
    """The two-camera log-likelihood of one transect. `density` is a function of position."""

    def again(t):
        memory = np.exp(-t / (cycle * up * (1 - up))) if cycle and up < 1 else 0
        z = 2 * half_width / (sigma * np.sqrt(t))
        stay = 2 * stats.norm.cdf(z) - 1 - 2 * (stats.norm.pdf(0) - stats.norm.pdf(z)) / z
        delay = speed * lag * np.exp(-((speed * (lag - t)) ** 2) / (2 * sigma**2 * t))
        return (
            up
            * p[0]
            * p[1]
            * (up + (1 - up) * memory)
            * stay
            * delay
            / np.sqrt(2 * np.pi * sigma**2 * t**3)
        )

    both = quad(again, 1e-9, 10 * lag, points=[lag])

    def alone(j, s):
        return 2 * half_width * density(s) * (up * p[j] - both)

    weights = np.zeros((len(one), len(two)))
    for i, a in enumerate(one):
        for j, b in enumerate(two):
            t = lag + (b - a) / speed
            if abs(b - a) <= max_move and t > 0:
                weights[i, j] = (
                    2 * half_width * density(a) * again(t) / (speed * alone(0, a) * alone(1, b))
                )
    expected = 2 * half_width * quad(density, 0, length) * (up * p[0] + up * p[1] - both)
    singles = sum(np.log(alone(0, s)) for s in one) + sum(np.log(alone(1, s)) for s in two)
    return singles - expected + np.log(pairing_sum(weights))


def camera_images(
    one, two, length, half_width, lag, speed, max_move, density, up, sigma, cycle, p=(1, 1)
):
    """As `cameras`, where each detection is (along, across)."""

    def delay(t):
        spread = sigma * np.sqrt(t)
        return speed * lag / t * stats.norm.pdf(speed * (lag - t), scale=spread)

    def twice(t):
        memory = np.exp(-t / (cycle * up * (1 - up))) if cycle and up < 1 else 0
        return up * p[0] * p[1] * (up + (1 - up) * memory) * delay(t)

    def alone(j, s, u):
        def seen_again(t):
            edges = (np.array([-half_width, half_width]) - u) / (sigma * np.sqrt(t))
            return twice(t) * np.diff(special.ndtr(edges))[0]

        return density(s) * (up * p[j] - quad(seen_again, 1e-9, 10 * lag, points=[lag]))

    a1, a2 = [alone(0, *x) for x in one], [alone(1, *x) for x in two]
    weights = np.zeros((len(one), len(two)))
    for (i, (s1, u1)), (j, (s2, u2)) in itertools.product(enumerate(one), enumerate(two)):
        t = lag + (s2 - s1) / speed
        if max(abs(s2 - s1), abs(u2 - u1)) <= max_move and t > 0:
            sideways = stats.norm.pdf(u2 - u1, scale=sigma * np.sqrt(t))
            weights[i, j] = density(s1) * twice(t) * sideways / (speed * a1[i] * a2[j])
    nothing = cameras([], [], length, half_width, lag, speed, 0, density, up, sigma, cycle, p)
    return nothing + np.log(a1).sum() + np.log(a2).sum() + np.log(pairing_sum(weights))


def palm(position, camera, length, radius, half_width, lag, density, up, sigma, cycle, p=(1, 1)):
    """The objective of cluster capture-recapture on one line, from every pair of detections."""
    i, j = np.triu_indices(len(position), 1)
    apart = abs(position[i] - position[j])
    apart = np.minimum(apart, length - apart)
    move, p = sigma * np.sqrt(lag), np.array(p)
    memory = np.exp(-lag / (cycle * up * (1 - up))) if cycle and up < 1 else 0
    z = 2 * half_width / move
    stay = 2 * special.ndtr(z) - 1 - 2 * (1 - np.exp(-z * z / 2)) / (z * np.sqrt(2 * np.pi))
    m, q = 2 * half_width * density * up, (up + (1 - up) * memory) * stay
    bell = np.exp(-((apart / move) ** 2) / 2) / (move * np.sqrt(2 * np.pi))
    intensity = m + q * bell * (camera[i] != camera[j])
    expected = 2 * radius * m * p.sum() + q * p[1 - camera] * (2 * special.ndtr(radius / move) - 1)
    return np.log(intensity[apart <= radius]).sum() - expected.sum() / 2


def inverse_power(level, scale, shape):
    return lambda x, y: level * (1 + (x * x + y * y) / scale**2) ** (-shape / 2)


def stationary(generator):
    vector = linalg.null_space(generator.T)[:, 0]
    return vector / vector.sum()


def _carry(alpha, generator, rates, hazards, x, far, near):
    def slope(y, alpha):
        seen = 1 - np.prod([1 - h(x, y) for h in hazards])
        return -alpha @ (generator - np.diag(rates) * seen)

    if far == near:
        return alpha
    return integrate.solve_ivp(slope, (far, near), alpha, method="LSODA", rtol=1e-9, atol=1e-20).y[
        :, -1
    ]


def mmpp(tracks, generator, rates, hazards, afterwards, start, truncation):
    """Each animal's numerator when watched to abeam, and esw. Rates are per unit distance."""
    numerators = []
    for _, cues in tracks.groupby("object"):
        x, now = cues["x"].iloc[0], list(hazards)
        alpha, y = stationary(generator), start(x)
        for cue in cues.itertuples():
            alpha, y = _carry(alpha, generator, rates, now, x, y, cue.y) * rates, cue.y
            for j, seen in enumerate([cue.seen1, cue.seen2]):
                alpha = alpha * (now[j](x, y) if seen else 1 - now[j](x, y))
                now[j] = afterwards[j] if seen else now[j]
        numerators.append(_carry(alpha, generator, rates, now, x, y, 0).sum())
    nodes, weights = np.polynomial.legendre.leggauss(40)
    x = truncation * np.sin(np.pi / 4 * (nodes + 1))
    g = [
        1 - _carry(stationary(generator), generator, rates, hazards, at, start(at), 0).sum()
        for at in x
    ]
    return np.array(numerators), np.pi / 4 * (weights * np.sqrt(truncation**2 - x**2)) @ g


def tag(times, generator, rates):
    """The log density of a tag's cues, given the first."""
    alpha = stationary(generator) * rates / (stationary(generator) @ rates)
    for gap in np.diff(times):
        alpha = alpha @ linalg.expm((generator - np.diag(rates)) * gap) * rates
    return np.log(alpha.sum())


def cue_hazard(tracks, rates, shifts, hazards_at, strength, limit, truncation, outcome=False):
    """Each animal's log-likelihood and esw. `rates` and `shifts` list (value, weight) pairs."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    nodes, weights = (nodes + 1) / 2, weights / 2
    rate, share = np.transpose(rates)
    esw, numerators = 0.0, np.zeros(tracks["object"].nunique())
    for shift, weight in shifts:
        h1, h2 = hazards_at(shift)

        def exposure(x, y, h1=h1, h2=h2):
            at = y + (limit - y) * nodes
            return (
                (limit - y)
                * (strength(np.hypot(x, at)) * (1 - (1 - h1(x, at)) * (1 - h2(x, at))))
                @ weights
            )

        g = [share @ (1 - np.exp(-rate * exposure(x, 0))) for x in truncation * nodes]
        esw += weight * truncation * weights @ g
        for k, (_, cues) in enumerate(tracks.groupby("object")):
            x, y, *known = cues[["x", "y", "seen1", "seen2"]].iloc[0]
            by_rate = rate * np.exp(-rate * exposure(x, y))
            if outcome and not all(known):
                other, name = (h2, "seen2") if known[0] else (h1, "seen1")
                rest = y * (strength(np.hypot(x, y * nodes)) * other(x, y * nodes)) @ weights
                by_rate *= 1 - np.exp(-rate * rest) if cues[name].any() else np.exp(-rate * rest)
            probability = share @ by_rate * strength(np.hypot(x, y))
            for h, seen in zip((h1, h2), known, strict=True):
                probability *= h(x, y) if seen else 1 - h(x, y)
            for cue in cues.iloc[1:].itertuples() if not all(known) and not outcome else ():
                success = strength(np.hypot(x, cue.y)) * (h2 if known[0] else h1)(x, cue.y)
                hit = cue.seen2 if known[0] else cue.seen1
                probability *= success if hit else 1 - success
                if hit:
                    break
            numerators[k] += weight * probability
    return np.log(numerators / esw), esw
