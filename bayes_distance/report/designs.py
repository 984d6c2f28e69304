"""What was fitted, in words: a title and the model of detection, from the survey's own settings."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..parameters.curves import Curve
from ..survey.survey import Survey

type Arguments = Mapping[str, Any]

_NAMES = {
    "half_normal": "half-normal",
    "hazard_rate": "hazard-rate",
    "hermite": "Hermite polynomial",
    "polynomial": "simple polynomial",
    "logit_normal": "logit-normal",
    "two_point": "two-point mixture",
}
_INDEPENDENCE = {
    "full": "full independence, in which the observers are independent at all distances",
    "point": "point independence, in which the observers are independent only at distance zero",
    "constant": "a dependence between the observers that is the same at all distances",
    "limiting": (
        "limiting independence, in which the observers become independent as detection becomes "
        "certain"
    ),
}
_CONFIGURATIONS = {
    "independent": "Two observers searched independently.",
    "trial": "Observer 2 set up trials for observer 1, whose sightings alone were counted.",
    "removal": "Observer 2 knew of observer 1's sightings, and recorded those that were missed.",
}
_RESIGHTINGS = {
    "none": "Each observer's cues after their first sighting of an animal were not used.",
    "same": "An observer's hazard was the same before and after first seeing an animal.",
    "certain": "An observer who had seen an animal was taken to see all of its later cues.",
    "estimated": "The change in an observer's hazard after first seeing an animal was estimated.",
}
_VARYING = {
    "cue_rate": "the animals' cue rates",
    "level": "the level of the hazard",
    "scale": "the scale of the hazard",
    "cue": "the strength of single cues",
}
_DIVING = {
    "markov": "Animals dived and surfaced as a two-state Markov process.",
    "independent": "An animal's availability was independent between the two passes.",
    "none": "Animals were taken to be always available.",
}


def listed(words: Sequence[object]) -> str:
    """'a', 'a and b', 'a, b and c'."""
    *most, last = map(str, words)
    return f"{', '.join(most)} and {last}" if most else last


def named(option: str) -> str:
    """An option's or a parameter's name as it is written in a sentence."""
    return _NAMES.get(option, option.replace("_", " "))


def title_of(survey: Survey) -> str:
    """A name for the survey that follows "a"."""
    arguments, observers = survey.spec.arguments(), len(survey.labels.observers)
    transects = "point transect" if survey.fieldwork.on_points else "line transect"
    platforms = "double-platform" if observers > 1 else "single-platform"
    titles = {
        "mrds": f"{'double' if observers > 1 else 'single'}-observer {transects} survey",
        "multi_observer": f"{transects} survey by {observers} observers",
        "mmpp": f"{platforms} survey of {'diving animals' if _dives(arguments) else 'cues'}",
        "cue_hazard": f"{platforms} cue-hazard survey",
    }
    title = titles.get(survey.design.name, survey.design.title)
    if _is_census(survey):
        title = (
            "fixed-radius point count" if survey.fieldwork.on_points else "strip transect survey"
        )
    additions = ["a density model"] if survey.has_counts else []
    if multipliers := [named(name) for name in arguments.get("multipliers") or {}]:
        noun = "multipliers" if len(multipliers) > 1 else "a multiplier"
        additions.append(f"{noun} for {listed(multipliers)}")
    return f"{title}, with {listed(additions)}" if additions else title


def _dives(arguments: Arguments) -> bool:
    return bool(arguments.get("states", 1) > 1)


def _is_census(survey: Survey) -> bool:
    """Whether detection is taken to be certain throughout the strip."""
    arguments = survey.spec.arguments()
    is_flat = arguments.get("key") == "uniform" and not arguments.get("adjustment")
    return is_flat and len(survey.labels.observers) == 1


def detection_sentences(survey: Survey) -> list[str]:
    """How detection was modelled."""
    arguments = survey.spec.arguments()
    own = _BY_DESIGN.get(survey.design.name)
    sentences = own(survey, arguments) if own else [f"The settings were: {survey.description}."]
    return sentences + _recording(survey, arguments) + survey.data_summary.methods


def _curve(given: str | Curve, noun: str) -> str:
    if isinstance(given, Curve):
        return f"the analyst's own {noun}, '{given.name}'"
    if given == "flexible":
        return f"a flexible {noun}, which is a decreasing curve of estimated shape"
    if given == "exponential":
        return f"the negative exponential {noun}"
    source = " (Becker and Quang, 2009)" if given == "gamma" else ""
    return f"the {named(given)} {noun}{source}"


def _key(arguments: Arguments) -> str:
    key = _curve(arguments["key"], "key function")
    for series, orders in (arguments.get("adjustment") or {}).items():
        orders = list(orders) if isinstance(orders, Sequence) else [orders]
        key += (
            f", with {named(series)} adjustment of order{'s' * (len(orders) > 1)} {listed(orders)}"
        )
    return key


def _mrds(survey: Survey, arguments: Arguments) -> list[str]:
    if _is_census(survey):
        return ["Every group within the truncation distance was taken to be detected."]
    if len(survey.labels.observers) == 1:
        where = "at the curve's mode" if arguments["key"] == "gamma" else "at distance zero"
        return [
            f"The detection function was {_key(arguments)}.",
            f"Detection {where} was assumed to be certain (Buckland et al., 2001).",
        ]
    has_key = arguments["key"] is not None
    independence = arguments["independence"] or ("point" if has_key else "limiting")
    sentences = [
        _CONFIGURATIONS[arguments["configuration"]],
        "Detection was estimated by mark-recapture distance sampling with logistic detection "
        f"functions (Laake and Borchers, 2004), assuming {_INDEPENDENCE[independence]} "
        "(Buckland et al., 2010).",
    ]
    if has_key:
        sentences.append(f"The decline in detection with distance followed {_key(arguments)}.")
    return sentences


def _multi_observer(survey: Survey, arguments: Arguments) -> list[str]:
    return [
        f"A team of {len(survey.labels.observers)} observers searched independently.",
        "Each had a logistic detection function, and all shared a normal random effect for each "
        "group's detectability (Coull and Agresti, 1999).",
    ]


def _hazard(survey: Survey, arguments: Arguments) -> list[str]:
    sentences = [
        "The probability of seeing a cue, given its perpendicular and forward distances, followed "
        f"{_curve(arguments['hazard'], 'hazard')}."
    ]
    if len(survey.labels.observers) > 1:
        sentences.append(_CONFIGURATIONS[arguments.get("configuration", "independent")])
    if arguments["tags"] is not None:
        sentences.append("The records of tagged animals were part of the likelihood.")
    return sentences


def _mmpp(survey: Survey, arguments: Arguments) -> list[str]:
    process = "a Poisson process"
    if _dives(arguments):
        process = f"a Markov-modulated Poisson process with {arguments['states']} states"
    sentences = [f"Each animal gave cues as {process} (Borchers and Langrock, 2015)."]
    if (cv := arguments["bout_cv"]) is not None:
        shape = "the shape of the tags' bouts" if cv == "tags" else f"a CV of {cv}"
        if isinstance(cv, Mapping):
            shape = listed([f"a CV of {value} for {bout} bouts" for bout, value in cv.items()])
        sentences.append(f"The lengths of bouts had phase-type distributions with {shape}.")
    if arguments["availability"] is not None:
        sentences.append("Availability was a mixture over known sets of diving parameters.")
    return [*sentences, *_hazard(survey, arguments), _RESIGHTINGS[arguments["resightings"]]]


def _cue_hazard(survey: Survey, arguments: Arguments) -> list[str]:
    sentences = [
        "A hazard probability model was used, in which each animal gives cues as a Poisson process "
        "(Skaug and Schweder, 1999).",
        *_hazard(survey, arguments),
    ]
    if varying := arguments["heterogeneity"]:
        kinds = [f"{_VARYING[name]} ({named(family)})" for name, family in varying.items()]
        sentences.append(f"Heterogeneity was modelled in {listed(kinds)}.")
    if arguments["trials"] == "outcome":
        sentences.append("A trial recorded only whether the other observer ever saw the animal.")
    return sentences


def _lce(survey: Survey, arguments: Arguments) -> list[str]:
    axes = "along the line" if arguments["across"] is None else "along and across the line"
    return [
        "Two cameras passed over the same strip, and their detections were not matched.",
        "A latent capture history model summed the likelihood over all possible pairings, from "
        f"the detections' positions {axes} (Borchers et al., 2022).",
        "Animals moved between the passes by Brownian motion.",
        _DIVING[arguments["diving"]],
    ]


def _unmatched(survey: Survey, arguments: Arguments) -> list[str]:
    edges = survey.predictions.curves()["detection"].bins
    assert edges is not None
    sentences = [
        f"Distances from {edges[0]:g} to {survey.inputs.units.length(edges[-1])} were analysed.",
        "Two observers searched independently, and their records were not matched.",
        "The likelihood was summed over all possible pairings, allowing for errors in positions "
        "and distances (compare Borchers et al., 2022).",
        "The detection functions were logistic, assuming "
        f"{_INDEPENDENCE[arguments['independence']]} (Buckland et al., 2010).",
    ]
    if same := arguments["same"]:
        columns = [same] if isinstance(same, str) else same
        sentences.append(f"A pair of records had to agree on {listed(columns)}.")
    return sentences


_BY_DESIGN: dict[str, Callable[[Survey, Arguments], list[str]]] = {
    "mrds": _mrds,
    "multi_observer": _multi_observer,
    "mmpp": _mmpp,
    "cue_hazard": _cue_hazard,
    "lce": _lce,
    "unmatched": _unmatched,
}


def _recording(survey: Survey, arguments: Arguments) -> list[str]:
    """The field errors that the model allows for."""
    sentences = []
    if arguments.get("rounding") is not None:
        sentences.append("Each recorded distance stood for the interval that rounds to it.")
    is_calibrated = arguments.get("calibration") is not None
    if getattr(survey.spec, "is_noisy", False):
        sentences.append("Recorded distances had lognormal errors (Borchers et al., 2010).")
    if is_calibrated:
        sentences.append("Calibration trials of distances were part of the likelihood.")
    elif any(name.startswith("distance_bias") for name in arguments["priors"] or {}):
        sentences.append("Recorded distances were corrected for a multiplicative bias.")
    if (gradient := arguments.get("gradient")) is not None:
        cause = "responsive movement" if gradient == "movement" else "habitat"
        tracked = arguments.get("locations") is not None
        source = ", informed by the locations of tracked animals" if tracked else ""
        sentences.append(f"Density changed with distance because of {cause}{source}.")
    if arguments.get("matches"):
        sentences.append("Doubtful duplicates were weighted by their probability of being true.")
    return sentences
