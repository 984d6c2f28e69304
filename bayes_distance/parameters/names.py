"""The names that the parameters of a user's curve cannot take, as a fit has other uses for them."""

from collections.abc import Collection, Sequence

from ..data.errors import InputError

_TOTALS = ("abundance", "density", "group_abundance", "group_density")
_RESULTS = (
    *_TOTALS,
    *(f"{name}_stratum" for name in _TOTALS),
    *("esw", "esw_observer", "esw_homogeneous", "g0", "p_detect", "n_covered", "effective_radius"),
    *("surface_time", "dive_time", "p_full_independence", "recaptures", "detectability"),
    *("log_likelihood", "survey", "survey_fingerprint", "survey_totals", "region_fingerprint"),
)
_AXES = ("chain", "draw", "observation", "observer", "stratum", "animal")
# A model that has one of these is taken to have the feature that it belongs to.
_FEATURES = ("detection", "dependence", "dispersion", "group_size", "distance_bias", "distance_sd")


def is_reserved(name: str) -> bool:
    """Whether some model gives a result, an axis or a feature this name."""
    return name in (*_RESULTS, *_AXES, *_FEATURES) or name.startswith("multiplier_")


def refuse_repeated_names(names: Sequence[str], vectors: Collection[str]) -> None:
    """Refuse a parameter that has another's name, or that of a part of one of the `vectors`."""
    parts = [f"{name}_{part}" for name in vectors for part in ("coef", "term", "raw")]
    for name in names:
        if names.count(name) > 1 or name in parts:
            raise InputError(
                f"Curve: its parameter '{name}' has the name of another of this model's "
                "parameters. Rename it."
            )
