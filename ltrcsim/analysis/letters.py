"""Letters that two methods share unless a paired test parts them. The best method has "a".

The letters go with the numbers that they stand beside. So a table's means get the t test, and a
boxplot's medians get the signed-rank test.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from ltrcsim.analysis.paired import paired_difference
from ltrcsim.analysis.signed_rank import SIGNIFICANCE, compare_methods, holm

Pair = tuple[str, str]


def letters_of_means(values: Mapping[str, np.ndarray], higher_is_better: bool) -> dict[str, str]:
    """`values` holds each method's value in every trial, with NaN for none."""
    losses = _as_losses(values, higher_is_better)
    pairs = list(itertools.combinations(losses, 2))
    tests = [paired_difference(losses[first], losses[second]) for first, second in pairs]
    adjusted = holm(np.array([test.p_value for test in tests]))
    differing = [
        pair if test.difference < 0 else pair[::-1]
        for pair, test, p_value in zip(pairs, tests, adjusted, strict=True)
        if p_value < SIGNIFICANCE
    ]
    return _letters({method: np.nanmean(loss) for method, loss in losses.items()}, differing)


def letters_of_medians(values: Mapping[str, np.ndarray], higher_is_better: bool) -> dict[str, str]:
    """`values` holds each method's value in every trial, with NaN for none."""
    losses = _as_losses(values, higher_is_better)
    differing = []
    for test in compare_methods(losses):
        if test["p_holm"] < SIGNIFICANCE:
            pair = test["method"], test["other"]
            differing.append(pair if test["p_less"] < test["p_greater"] else pair[::-1])
    return _letters({method: np.nanmedian(loss) for method, loss in losses.items()}, differing)


def _as_losses(values: Mapping[str, np.ndarray], higher_is_better: bool) -> dict[str, np.ndarray]:
    """Signed so that lower is better, and without the methods that have no value."""
    sign = -1 if higher_is_better else 1
    return {method: sign * each for method, each in values.items() if not np.isnan(each).all()}


def _letters(shown: Mapping[str, float], differing: Sequence[Pair]) -> dict[str, str]:
    """`shown` is each method's printed loss, and each pair has its better method first."""
    if len(shown) < 2:
        return {}
    # A test can favour the method with the worse number, as when one fails in the hard trials.
    # The number then does not show the difference, and no letter may claim that it does.
    agreeing = [(better, worse) for better, worse in differing if shown[better] <= shown[worse]]

    def standing(method: str) -> tuple[float, int]:
        defeats = sum(method == worse for _, worse in agreeing)
        victories = sum(method == better for better, _ in agreeing)
        return shown[method], defeats - victories

    return shared_letters(sorted(shown, key=standing), agreeing)


def shared_letters(ranked: Sequence[str], differing: Sequence[Pair]) -> dict[str, str]:
    """Piepho's (2004) insert-and-absorb method. The first of `ranked` gets "a"."""
    groups = {frozenset(ranked)}
    for pair in differing:
        # A group that holds both methods becomes two groups, each without one of them.
        parts = {
            group - {method} if group >= set(pair) else group for group in groups for method in pair
        }
        groups = {group for group in parts if not any(group < other for other in parts)}
    in_order = sorted(groups, key=lambda group: sorted(map(ranked.index, group)))
    return {
        method: "".join(_letter(k) for k, group in enumerate(in_order) if method in group)
        for method in ranked
    }


def _letter(position: int) -> str:
    """After z come a2, b2 and so on."""
    round_number, place = divmod(position, 26)
    letter = chr(ord("a") + place)
    return f"{letter}{round_number + 1}" if round_number else letter
