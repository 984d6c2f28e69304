"""The plain ways of computing the likelihoods, which scaling.py measures the package against."""

import numba
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt


@numba.njit
def list_pairings(weight, row, used, product, share):
    """Z by visiting every pairing, with each pair's sum (the gradient) added to `share`."""
    if row == len(weight):
        return product
    total = list_pairings(weight, row + 1, used, product, share)
    for j in range(weight.shape[1]):
        if not used >> j & 1:
            part = list_pairings(weight, row + 1, used | 1 << j, product * weight[row, j], share)
            share[row, j] += part
            total += part
    return total


def _compiled(model, total, values):
    """The likelihood and its gradient as one compiled call, and its value."""
    function = pytensor.function(model.value_vars, [total, *pt.grad(total, model.value_vars)])
    point = [np.asarray(values[variable.name], dtype=float) for variable in model.value_vars]
    return lambda: function(*point), float(function(*point)[0])


def _gauss(count, upper):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return upper * (nodes + 1) / 2, upper * weights / 2


def _flat(values):
    """Flat priors' value variables, since a scan cannot be differentiated over random ones."""
    variables = [pm.Flat(name, shape=np.shape(value)) for name, value in values.items()]
    return [pm.modelcontext(None).rvs_to_values[variable] for variable in variables]


def mmpp(cues: pd.DataFrame, values: dict, speed: float, steps: int = 50):
    """The model of models/mmpp.toml: a scan over `expm`, with the hazard constant on each step."""
    first, later = cues.groupby("object").head(1), cues[cues.duplicated("object")]
    across, weights = _gauss(20, 2000)
    sea = pd.factorize(cues["sea_state"], sort=True)[0]
    x = np.concatenate([first["x"], np.tile(across, 3)])
    end = np.concatenate([first["y"], np.zeros(60)])
    lines = np.concatenate([sea[first.index], np.repeat(range(3), 20)])
    with pm.Model() as model:
        cycle, up, rate, level, shape, coef = _flat(values)
        leave, back = 1 / (cycle * up * speed), 1 / (cycle * (1 - up) * speed)
        generator = pt.stack([pt.stack([-leave, leave]), pt.stack([back, -back])])
        rates = pt.stack([rate / speed, 0])

        def hazards(x, y, sea):
            scale = coef[0] + pt.concatenate([[0.0], coef[2:]])[sea]
            return [
                level * (1 + (x * x + y * y) * pt.exp(-2 * s)) ** (-shape / 2)
                for s in (scale, scale + coef[1])
            ]

        def carry(alpha, seen, length):
            exponent = (generator - seen[:, None, None] * pt.diag(rates)) * length[:, None, None]
            return (alpha[:, :, None] * pt.linalg.expm(exponent)).sum(axis=1)

        length = (3000 - end) / steps
        h1, h2 = hazards(x, 3000 - length * (np.arange(steps)[:, None] + 0.5), lines)
        start = pt.tile(pt.stack([up, 1 - up]), (len(x), 1))
        alpha = pytensor.scan(
            lambda seen, alpha: carry(alpha, seen, pt.constant(length)),
            sequences=[h1 + h2 - h1 * h2],
            outputs_info=[start],
            return_updates=False,
        )[-1]
        esw = (1 - alpha[len(first) :].sum(axis=1)).reshape((3, 20)) @ weights
        total = (pt.log(alpha[: len(first), 0] * rates[0]) - pt.log(esw[sea[first.index]])).sum()
        # Cues come only at the surface and resightings are certain, so each later gap stands alone.
        known = cues.groupby("object")[["seen1", "seen2"]].cumsum() > cues[["seen1", "seen2"]]
        for j, h in enumerate(hazards(cues["x"].to_numpy(), cues["y"].to_numpy(), sea)):
            probability = pt.where(cues[f"seen{j + 1}"].to_numpy(), h, 1 - h)
            total += pt.log(probability[~known.iloc[:, j].to_numpy()]).sum()
        last = cues.groupby("object").tail(1).query("seen1 + seen2 < 2")
        gaps = np.concatenate([-cues["y"].diff()[later.index], last["y"]])
        after = carry(
            pt.constant(np.tile([1.0, 0], (len(gaps), 1))), pt.ones(len(gaps)), pt.constant(gaps)
        )
        total += (
            pt.log(after[: len(later), 0] * rates[0]).sum()
            + pt.log(after[len(later) :].sum(axis=1)).sum()
        )
    return _compiled(model, total, values)


def cue_hazard(cues: pd.DataFrame, values: dict, speed: float, nodes: int = 24):
    """The model of models/cue_hazard.toml, integrated on a grid of its own for each animal."""
    is_first = ~cues.duplicated("object").to_numpy()
    design = (
        pd.get_dummies(cues["weather"], drop_first=True)
        .join(cues[["visibility", "glare"]])
        .to_numpy(float)
    )
    x, y = cues["x"].to_numpy(), cues["y"].to_numpy()
    unit, weights = _gauss(nodes, 1.0)
    with pm.Model() as model:
        level, coef, steepness, half_angle, decay = _flat(values)
        scales = [pt.exp(coef[0] + j * coef[1] + design @ coef[2:]) for j in (0, 1)]

        def probabilities(x, y, scales):
            r, angle = np.hypot(x, y), np.degrees(np.arctan2(x, y))
            ahead = level * pt.sigmoid(0.1 * (half_angle - angle)) / pt.sigmoid(0.1 * half_angle)
            return pt.exp(-decay * r), *(
                ahead * pt.sigmoid(steepness * (s - r)) / pt.sigmoid(steepness * s) for s in scales
            )

        def exposure(x, y):
            span = np.sqrt(2000**2 - x**2) - y
            own = [scale[is_first][:, None, None] for scale in scales]
            c, h1, h2 = probabilities(x[..., None], y[..., None] + span[..., None] * unit**2, own)
            return (
                0.012 / speed * span * (c * (h1 + h2 - h1 * h2) * 2 * unit * weights).sum(axis=-1)
            )

        across = 2000 * np.sin(np.pi / 2 * unit**2)
        width = np.sqrt(2000**2 - across**2) * np.pi * unit * weights
        esw = (1 - pt.exp(-exposure(across[None], np.zeros((1, 1))))) @ width
        total = (
            np.log(0.012 / speed)
            - exposure(x[is_first, None], y[is_first, None])[:, 0]
            - pt.log(esw)
        ).sum()
        c, h1, h2 = probabilities(x, y, scales)
        one, two = cues["seen1"].to_numpy(bool), cues["seen2"].to_numpy(bool)
        trial = c * pt.where(
            cues.groupby("object")["seen1"].transform("first").to_numpy(bool), h2, h1
        )
        sighting = c * pt.where(one, h1, 1 - h1) * pt.where(two, h2, 1 - h2)
        total += pt.log(pt.where(is_first, sighting, pt.where(one & two, trial, 1 - trial))).sum()
    return _compiled(model, total, values)
