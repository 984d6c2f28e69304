"""Simulate each animal's dives, cues and sightings, event by event."""

import itertools

import numpy as np
from scipy.special import expit

from ...data.errors import InputError

MOST_EVENTS = 50_000_000


def _rates(eta: np.ndarray, states: int) -> tuple[np.ndarray, np.ndarray]:
    """Each animal's switching rates and cue rates."""
    switch = np.zeros((len(eta), states, states))
    if states == 2:
        cycle, up = np.exp(eta[:, 0]), expit(eta[:, 1])
        switch[:, 0, 1], switch[:, 1, 0] = 1 / (cycle * up), 1 / (cycle * (1 - up))
    else:
        for at, (k, j) in enumerate(itertools.permutations(range(states), 2)):
            switch[:, k, j] = np.exp(eta[:, at])
    return switch, np.exp(eta[:, -states:])


def _pick(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    totals = np.cumsum(weights, axis=1)
    return (totals[:, :-1] < rng.uniform(size=(len(weights), 1)) * totals[:, -1:]).sum(axis=1)


def cue_times(
    eta: np.ndarray, states: int, duration: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The animal and time of every cue, in order. `eta` has a row for each animal."""
    switch, rate = _rates(eta, states)
    leave = switch.sum(axis=2)
    balance = np.swapaxes(switch - leave[:, :, None] * np.eye(states), 1, 2)
    balance[:, -1] = 1.0
    stationary = np.linalg.solve(
        balance, np.broadcast_to(np.eye(states)[:, -1:], (len(eta), states, 1))
    )[..., 0]
    events = (stationary * (rate + leave)).sum(axis=1) * duration
    if (
        not events.sum() < MOST_EVENTS
        or (stationary * leave * duration[:, None]).max(initial=0) > 1e4
    ):
        raise InputError(
            "values: they imply too many dives and cues to simulate. Rates are per second."
        )
    state, time = _pick(stationary, rng), np.zeros(len(eta))
    going, animals, times = np.arange(len(eta)), [np.zeros(0, dtype=int)], [np.zeros(0)]
    while len(going):
        now = state[going]
        with np.errstate(divide="ignore"):
            spell = rng.standard_exponential(len(going)) / leave[going, now]
        left = duration[going] - time[going]
        cue = np.repeat(
            np.arange(len(going)), rng.poisson(rate[going, now] * np.minimum(spell, left))
        )
        animals.append(going[cue])
        times.append(time[going[cue]] + rng.uniform(size=len(cue)) * np.minimum(spell, left)[cue])
        time[going] += spell
        state[going] = _pick(switch[going, now], rng)
        going = going[spell < left]
    animal, when = np.concatenate(animals), np.concatenate(times)
    order = np.argsort(animal + when / (2 * duration[animal]))
    return animal[order], when[order]


def sightings(
    animal: np.ndarray,
    hazards: np.ndarray,
    watch: np.ndarray,
    resightings: str,
    until: str,
    rng: np.random.Generator,
) -> np.ndarray:
    """Who sees each cue. `hazards` has a column for each observer, then for their resightings."""
    luck, index = rng.uniform(size=(len(animal), 2)), np.arange(len(animal))
    seen = (luck < hazards[:, :2]) & watch[animal]
    first = np.full((len(watch), 2), len(animal))
    for j in (0, 1):
        np.minimum.at(first[:, j], animal[seen[:, j]], index[seen[:, j]])
    again = {"none": False, "certain": True}.get(resightings, luck < hazards[:, -2:])
    seen = np.where(index[:, None] > first[animal], again, seen)
    if until == "both_seen":
        seen &= (index <= np.where(watch, first, 0).max(axis=1)[animal])[:, None]
    return seen
