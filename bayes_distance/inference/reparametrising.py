"""Changes of variables under which the same posterior is easier to sample.

Each is one to one and its Jacobian is counted, so a poor choice costs only speed.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import integrate, interpolate, optimize, special

from ..backend import density as kernel
from ..backend.cache import stamp_of
from ..backend.density import INFORMATION, PULL, SHIFT
from ..backend.kernel_op import call_address, from_source, unpacking
from ..data.arrays import Floats, Integers
from ..survey.likelihood import kernel_data
from .compiled import SIGNATURE, Arrays, CDensity
from .laplace import LEAST_CURVATURE, peak
from .layout import Layout

# The model's C function is called by address, so this is compiled once for all designs. Its point
# is handed over in nutpie's own array for the gradient, which outlives the call.
_SOURCE = """\
def function(size, x, gradient, value, table):
    point, out = carray(x, (size,)), carray(gradient, (size,))
{unpacking}
    plain = forward(point, {arrays})
    for i in range(size):
        out[i] = plain[i]
    on_plain = plain.copy()
    status = call(inner[0], (size, gradient, on_plain.ctypes.data, value, inner[1]))
    if status:
        return status
    log_jacobian, on_point = back(on_plain, point, {arrays})
    value[0] += log_jacobian
    for i in range(size):
        out[i] = on_point[i]
        if not math.isfinite(out[i]):
            return 3
    return 0 if math.isfinite(value[0]) else 4
"""


class Reparametrised(CDensity):
    """A log density as a function of new variables.

    The kernels `forward` and `back`, and their `arrays`, are those of `backend/density.py`.
    """

    def __init__(
        self, density: CDensity, forward: Callable[..., Floats], back: Callable, arrays: Arrays
    ) -> None:
        self._density, self._forward, self._change = density, forward, arrays
        inner = np.array([density.function.address, density.table.ctypes.data], dtype=np.int64)
        names = [f"array{k}" for k in range(len(arrays))]
        source = _SOURCE.format(
            unpacking=unpacking(["inner", *names], [inner, *arrays]), arrays=", ".join(names)
        )
        called = {"forward": forward, "back": back, "call": call_address}
        function = from_source(
            source, SIGNATURE, [stamp_of(forward), forward.__name__], lambda: called
        )
        super().__init__(function, [inner, *arrays], density.size)

    def to_layout(self, point: Floats) -> Floats:
        """The model's own point."""
        return self._density.to_layout(self._plain(point))

    def inverse(self, plain: Floats) -> Floats:
        """The new variables, from those of the density that they replace."""
        return optimize.root(lambda point: self._plain(point) - plain, np.zeros(self.size)).x

    def _plain(self, point: Floats) -> Floats:
        return self._forward(np.array(point, dtype=float), *self._change)


# A change of variables that frees random effects from their deviation and from the coefficients.
#
# The layout's effects are a deviation times standard normal variables z. That suits weak data.
# Strong data fix the product, and fix the intercept plus the effects' mean, so the posterior has
# thin curved ridges. Here the sampler moves variables w that would be independent if the likelihood
# were normal.
#
# With the deviation held at its prior median, take the peak ẑ and the curvature there. Let Q and λ
# be the eigenvectors and eigenvalues of what the data say about z, once the coefficients β have
# adapted. With r the deviation as a multiple of that median, and D = 1 + λ r²,
#
#     z = Q (r (1 + λ) Qᵀẑ / D + w / √D),        β = w_β + (∂β/∂z) (r z - ẑ).

_MOST_VARIABLES = 400  # the map is dense, so its cost grows with the square of this
_WEAK_DATA = 3.0  # with no λ above this, the layout's own variables mix well


class Coordinates(NamedTuple):
    """Where a sampler's point holds the survey's variables, and where to look for its peak."""

    place: Mapping[str, int]  # by the name of a deviation or an effect, its first entry
    start: Floats
    unit: Floats  # a sizeable step in each entry

    @classmethod
    def of(cls, layout: Layout) -> "Coordinates":
        """Those of the survey's own density."""
        at = {int(position): k for k, position in enumerate(layout.order)}
        slices = layout.parameters.slices
        return cls(
            {name: at[s.start] for name, s in slices.items() if s.start in at}, *layout.start()
        )


def decouple(
    layout: Layout, density: CDensity, coordinates: Coordinates | None = None
) -> Reparametrised | None:
    """The change of variables, or None if it is not needed or no clear peak is found.

    `coordinates` are those of a `density` that holds the survey among other things.
    """
    parameters, (place, start, unit) = layout.parameters, coordinates or Coordinates.of(layout)
    chosen = [
        effect for effect in parameters.effects if effect.sd in place and effect.name in place
    ]
    size = len(start)
    if not chosen or size > _MOST_VARIABLES:
        return None
    deviations = [place[str(effect.sd)] for effect in chosen]
    firsts = [place[effect.name] for effect in chosen]
    spans = [slice(k, k + len(effect.levels)) for k, effect in zip(firsts, chosen, strict=True)]
    moving = np.setdiff1d(np.arange(size), deviations)
    coefficients = np.setdiff1d(moving, np.r_[*spans])

    mode, curvature = peak(density, start, unit, moving)
    among_coefficients = curvature[np.ix_(coefficients, coefficients)]
    if not np.isfinite(curvature).all() or not _is_positive_definite(among_coefficients):
        return None

    terms, (directions, response) = np.zeros((3, size)), np.zeros((2, size, size))
    for span in spans:
        adapting = np.zeros((size, span.stop - span.start))  # ∂β/∂z
        adapting[coefficients] = -np.linalg.solve(among_coefficients, curvature[coefficients, span])
        precision, rotation = np.linalg.eigh(curvature[span, span] + curvature[span] @ adapting)
        terms[INFORMATION, span] = np.maximum(precision - 1, 0)  # the prior supplies the 1
        terms[PULL, span] = (1 + terms[INFORMATION, span]) * (mode[span] @ rotation)
        terms[SHIFT] -= adapting @ mode[span]
        directions[span, span], response[span] = rotation.T, (adapting @ rotation).T
    if terms[INFORMATION].max() < _WEAK_DATA:
        return None
    positions = [parameters.slices[str(effect.sd)].start for effect in chosen]
    medians = [float(parameters.priors[at].quantile(0.5)) for at in positions]
    places = np.column_stack([firsts, [span.stop for span in spans], deviations])
    change = kernel_data(places.astype(np.int64), medians, terms, directions, response)
    arrays = *layout.prior_arrays_of(positions), *change
    return Reparametrised(density, kernel.decoupled, kernel.decoupled_back, arrays)


def _is_positive_definite(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


# A change of variables that straightens the ridge between a curve's scale and its shape.
#
# Many sightings fix the curve up to a factor, but say little about its height near distance 0. So
# the scale has a long tail, along which the best shape bends. The ridge is traced by holding the
# scale, which is the *lead*, at a series of values. At each, the other variables are about normal,
# and Laplace's approximation gives the lead's own density. The sampler then moves the lead's normal
# score, and standard normal variables for the rest.

_SCORES = np.arange(-4.0, 4.5)  # those of the stations, whose normal approximations are blended
_MOST_ON_RIDGE = 100  # variables
_FEWEST_OBSERVATIONS = 150  # with fewer, the ridge is broad and the layout's variables mix well
_MOST_STEPS = 25  # each way from the peak
_RIDGE_DEPTH = 10.0  # how far the log density falls before the trace ends


class _Section(NamedTuple):
    """Across the ridge, the posterior is about `centre + root @ z`. The lead does not vary."""

    centre: Floats
    root: Floats
    log_density: float  # of the lead


def _section(density: CDensity, near: Floats, unit: Floats, others: Integers) -> _Section:
    centre, curvature = peak(density, near, unit, others)
    scaled = np.nan_to_num(curvature * np.outer(unit, unit))[np.ix_(others, others)]
    sizes, directions = np.linalg.eigh(scaled)
    covariance = (directions / np.maximum(sizes, LEAST_CURVATURE)) @ directions.T
    root = np.zeros_like(curvature)
    root[np.ix_(others, others)] = unit[others, None] * np.linalg.cholesky(covariance)
    return _Section(centre, root, density(centre)[0] + np.log(root[others, others]).sum())


def _traced(density: CDensity, top: Floats, unit: Floats, lead: int) -> list[_Section]:
    """Sections in order of the lead. Steps lengthen while its density changes little."""
    others = np.delete(np.arange(len(top)), lead)
    sections = [summit := _section(density, top, unit, others)]
    for sign in (-1, 1):
        last, step = summit, sign * unit[lead] / 100 * np.eye(len(top))[lead]
        for _ in range(_MOST_STEPS):
            new = _section(density, last.centre + step, unit, others)
            if not np.isfinite(new.log_density):
                break
            sections.append(new)
            if new.log_density < summit.log_density - _RIDGE_DEPTH:
                break
            fall = abs(new.log_density - last.log_density)
            last, step = new, (new.centre - last.centre) * min(2, 1.5 / (fall + 0.5))
    return sorted(sections, key=lambda section: section.centre[lead])


def straighten(layout: Layout, density: CDensity, top: Floats) -> Reparametrised | None:
    """The change of variables through the highest peak, or None if there is no such ridge."""
    place, _, unit = Coordinates.of(layout)
    blocks = layout.parameters.blocks
    shapes = [block.parameter.entries for name, block in blocks.items() if name in place]
    scales = [shape.trades_off_against for shape in shapes if shape]
    leads = [first for name, first in place.items() if name in scales]
    if not leads or density.size > _MOST_ON_RIDGE:
        return None
    theta = layout.parameters.theta_of_raw(layout.parameters.median_raw())
    if len(layout.likelihood.pointwise(theta)) < _FEWEST_OBSERVATIONS:
        return None
    lead = leads[0]
    centres, roots, log_density = map(
        np.array, zip(*_traced(density, top, unit, lead), strict=True)
    )
    fine = np.linspace(centres[0, lead], centres[-1, lead], 1000)
    height = np.exp(np.interp(fine, centres[:, lead], log_density - log_density.max()))
    below = integrate.cumulative_trapezoid(height, initial=0)
    stations = np.interp(special.ndtr(_SCORES), below / below[-1], fine)
    centres, roots = (
        interpolate.make_interp_spline(centres[:, lead], each, k=1)(stations)
        for each in (centres, roots)
    )
    # Beyond the last stations the blend is constant, and the lead moves on at this rate.
    roots[:, lead, lead] = rate = np.diff(stations).min()
    centres[:, lead] -= rate * _SCORES
    arrays = kernel_data(np.array([lead]), _SCORES, centres, roots)
    return Reparametrised(density, kernel.along_ridge, kernel.along_ridge_back, arrays)
