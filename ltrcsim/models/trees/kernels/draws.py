"""A forest tree's random choices. A single tree has the same kernels, and draws everything."""

from typing import NamedTuple

import numpy as np

from ltrcsim.support.compiling import helper, inner

# The constants of Steele, Lea and Flood's SplitMix64.
_STEP, _MIX_1, _MIX_2 = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


class Draws(NamedTuple):
    covariates: np.ndarray  # those that the present node may split on, in order
    n_listed: np.ndarray  # for each of those, the cuts listed so far once its own are
    most_cuts: int  # of each; 0 for all
    state: np.ndarray  # one integer


@helper
def make_draws(n_drawn: int, most_cuts: int) -> Draws:
    covariates, n_listed = np.empty(n_drawn, np.int64), np.empty(n_drawn, np.int64)
    return Draws(covariates, n_listed, most_cuts, np.zeros(1, np.uint64))


@inner
def is_drawn(state: np.ndarray, wanted: int, left: int) -> bool:
    """Whether the next of `left` items is among `wanted` of them, chosen without replacement."""
    if wanted >= left or wanted == 0:
        return wanted > 0
    state[0] += _STEP
    bits = (state[0] ^ (state[0] >> np.uint64(30))) * _MIX_1
    bits = (bits ^ (bits >> np.uint64(27))) * _MIX_2
    return bool(np.int64(bits >> np.uint64(33)) * left < wanted << 31)


@inner
def draw_covariates(draws: Draws, n_covariates: int) -> None:
    found = 0
    for j in range(n_covariates):
        if is_drawn(draws.state, len(draws.covariates) - found, n_covariates - j):
            draws.covariates[found] = j
            found += 1
