"""The PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions import transforms

from ..ops.linear import Gather
from ..parameters.priors import KNEE
from .layout import Group, Layout

_LINKS = {"log": pt.log, "logit": lambda p: pt.log(p) - pt.log1p(-p), "identity": lambda x: x}


class Softplus(transforms.Transform):
    """A half-normal variable as a multiple of the softplus of an unconstrained one."""

    name = "softplus"
    ndim_supp = 0

    def backward(self, value: Any, *inputs: Any) -> Any:
        return KNEE * inputs[-1] * pt.softplus(value)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.log(pt.expm1(value / (KNEE * inputs[-1])))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(KNEE * inputs[-1]) - pt.softplus(-value)


def _transform(group: Group) -> dict[str, Any]:
    """The argument that gives a variable the transform of `Bounded.free`."""
    span = group.kind[1]
    if span is None:
        return {}
    if group.priors[0].knee:
        return {"default_transform": Softplus()}
    usual = {(-np.inf, np.inf): None, (0, np.inf): transforms.log, (0, 1): transforms.logodds}
    if span in usual:
        return {"default_transform": usual[span]}
    ends = [end if np.isfinite(end) else None for end in span]
    return {"default_transform": transforms.Interval(*ends)}


def build_model(layout: Layout) -> tuple[pm.Model, dict[str, Any]]:
    """The model, and the shared variable that holds each of the layout's arrays."""
    parameters = layout.parameters
    shared = {name: pytensor.shared(a, name=name, borrow=True) for name, a in layout.arrays.items()}
    dims, coords = parameters.dims()
    coords |= {f"{g.name}_term": g.labels for g in layout.groups if g.link is None}
    with pm.Model(coords=coords, model=None) as model:
        pieces = [shared["fixed"]]
        for group in layout.groups:
            arguments = {key: shared[f"{group.name}_{key}"] for key in group.kind[2:]}
            # A variable takes its length from its arguments, so that no length is compiled in.
            variable = getattr(pm, group.family)(group.name, **arguments, **_transform(group))
            if group.link is None:
                model.named_vars_to_dims[group.name] = (f"{group.name}_term",)
            pieces.append(_LINKS[group.link](variable)[None] if group.link else variable)
        for effect in parameters.effects:
            name = f"{effect.name}_z" if effect.sd else effect.name
            variable = pm.Normal(name, mu=shared[f"{name}_mu"])
            model.named_vars_to_dims[name] = (effect.dim,)
            if effect.sd:
                sd = shared[effect.sd] if effect.sd in shared else model[effect.sd]
                variable = pm.Deterministic(effect.name, sd * variable, dims=effect.dim)
            pieces.append(variable)
        theta = Gather()(pt.concatenate(pieces), shared["theta_index"], shared["theta_weight"])
        for name, block in parameters.blocks.items():
            if block.formula is not None:
                coefficients = theta[parameters.slices[name]]
                pm.Deterministic(block.variable, coefficients, dims=dims[block.variable])
        index, weight, *data = (shared[f"survey_{k}"] for k in range(len(layout.likelihood.arrays)))
        pm.Potential("survey", layout.likelihood.graph(Gather()(theta, index, weight), data))
    return model, shared


def compile_density(layout: Layout) -> Any:
    """A Numba function from the variables and then the arrays, to the log density and gradients."""
    model, shared = build_model(layout)
    inputs = [variable.type(name) for name, variable in shared.items()]
    density = pytensor.graph.replace.graph_replace(
        model.logp(), dict(zip(shared.values(), inputs, strict=True)), strict=False
    )
    density = pm.pytensorf.rewrite_pregrad(density)
    variables = model.value_vars
    function = pytensor.function(
        [*variables, *inputs],
        [density, *pt.grad(density, variables)],
        # The priors' arguments were checked when they were given.
        mode=pytensor.compile.mode.get_mode("NUMBA").including("local_remove_check_parameter"),
        on_unused_input="ignore",
    )
    return function.vm.jit_fn
