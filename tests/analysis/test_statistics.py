import numpy as np
import pytest

from ltrcsim.analysis.published import agrees_as_printed
from ltrcsim.analysis.signed_rank import compare_methods, holm


# The p-values are R's: wilcox.test(d, alternative = "less"), "greater" and "two.sided".
@pytest.mark.parametrize(
    ("differences", "expected"),
    [
        ([1.5, -0.2, 3, 2.2, -1, 4, 0.7], [0.9609375, 0.0546875, 0.109375]),
        ([1, 1, 0, -1, 2, 2, 3, 0, -2, 1], [0.922912871638, 0.0998429604679, 0.199685920936]),
        (np.sin(np.arange(1, 81)) - 0.15, [0.0264766307654, 0.973816119763, 0.0529532615308]),
    ],
)
def test_signed_rank_tests_are_rs_and_skip_unpaired_trials(differences, expected):
    values = {"a": np.append(differences, 5), "b": np.append(np.zeros(len(differences)), np.nan)}
    (test,) = compare_methods(values)
    assert [test["p_less"], test["p_greater"], test["p"]] == pytest.approx(expected, abs=1e-9)
    assert (test["pairs"], test["median_difference"]) == (len(differences), np.median(differences))


def test_methods_that_never_differ_have_p_one():
    assert next(compare_methods({"a": np.ones(60), "b": np.ones(60)}))["p"] == 1


def test_holm_is_that_of_p_adjust():
    adjusted = holm(np.array([0.04, 0.001, np.nan, 0.03, 0.5]))
    assert adjusted == pytest.approx([0.09, 0.004, np.nan, 0.09, 0.5], nan_ok=True)


@pytest.mark.parametrize(
    ("value", "printed", "agrees"),
    [
        (0.2896, "0.290", True),
        (0.2894, "0.290", False),
        (-6.504e-5, "-6.50e-05", True),
        (1.16, "1.1e+00", False),
    ],
)
def test_agreement_is_to_the_digits_printed(value, printed, agrees):
    assert agrees_as_printed(value, printed) == agrees


def test_a_difference_of_rounding_alone_is_a_tie():
    scores = np.linspace(0.1, 0.2, 200)
    assert next(compare_methods({"a": scores, "b": np.nextafter(scores, 1)}))["p"] == 1
    assert next(compare_methods({"a": scores, "b": scores * (1 + 1e-10)}))["p_less"] < 1e-30
