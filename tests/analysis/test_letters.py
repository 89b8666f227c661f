import itertools

import numpy as np
import pytest
from helpers import seeds
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ltrcsim.analysis.letters import letters_of_means, letters_of_medians, shared_letters


@given(st.sets(st.sampled_from(list(itertools.combinations("uvwxyz", 2)))))
def test_methods_share_a_letter_unless_they_differ(differing):
    letters = shared_letters(list("uvwxyz"), sorted(differing))
    for a, b in itertools.combinations("uvwxyz", 2):
        assert set(letters[a]).isdisjoint(letters[b]) == ((a, b) in differing)


@given(seeds, st.booleans())
def test_the_best_number_always_has_a(seed, higher_is_better):
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=60)
    values = {
        name: shared + rng.normal() + rng.lognormal(0, rng.uniform(0, 3), 60) for name in "uvwx"
    }
    values["u"][shared > 0.5] = np.nan  # it fails in the hard trials
    best = max if higher_is_better else min
    for letters_of, centre in ((letters_of_means, np.nanmean), (letters_of_medians, np.nanmedian)):
        winner = best(values, key=lambda name, centre=centre: centre(values[name]))
        assert "a" in letters_of(values, higher_is_better)[winner]


def test_a_method_that_usually_wins_but_has_the_worse_mean_is_not_marked_best():
    steady = np.linspace(1, 2, 200)
    wild = steady - 0.01 + np.where(np.arange(200) % 10 == 0, 1, 0)
    assert stats.wilcoxon(wild, steady, alternative="less").pvalue < 1e-6
    assert letters_of_means({"wild": wild, "steady": steady}, False) == {"steady": "a", "wild": "b"}
    assert letters_of_means({"wild": wild, "steady": steady}, True) == {"wild": "a", "steady": "b"}


def test_the_t_tests_are_adjusted_for_their_number():
    noise = np.random.default_rng(1).normal(size=(3, 30))
    noise = (noise - noise.mean(axis=1, keepdims=True)) * [[1], [1], [10]]
    shift = 2.3 * stats.sem(noise[0] - noise[1])
    values = {"u": noise[0], "v": noise[1] + shift, "w": noise[2]}
    assert 0.05 / 3 < stats.ttest_rel(values["u"], values["v"]).pvalue < 0.05
    assert set(letters_of_means(values, False).values()) == {"a"}
    del values["w"]
    assert letters_of_means(values, False) == {"u": "a", "v": "b"}


@pytest.mark.parametrize("letters_of", [letters_of_means, letters_of_medians])
def test_a_lone_method_has_no_letter(letters_of):
    assert letters_of({"u": np.arange(5.0), "v": np.full(5, np.nan)}, False) == {}


def test_a_test_that_contradicts_the_printed_means_parts_no_methods():
    difficulty = np.linspace(0, 1, 50)
    worse = np.where(difficulty < 0.5, difficulty + 0.1, np.nan)  # it fails in the hard trials
    assert letters_of_means({"worse": worse, "sound": difficulty}, False) == {
        "worse": "a",
        "sound": "a",
    }
