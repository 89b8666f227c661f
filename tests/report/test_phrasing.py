"""The methods text, which must say what the config says."""

import pytest

from ltrcsim.report.phrasing import filled, in_words


def test_the_first_papers_design_is_in_sentences(cli, tmp_path):
    grid = ["grid.distribution=[exponential,weibull_i]", "grid.n=[100,300]", "grid.truncation=[2]"]
    cli("run", "experiment=recovery", *grid, "trials=2", "figures=false", f"out={tmp_path}")
    text = (tmp_path / "recovery/methods.tex").read_text()
    for words in [
        "Each data set has 100 or 300 subjects.",
        "x2 and x5 are equally likely to be 1 or 2; x3 and x6 are uniform from 0 to 2.",
        r"leaf 3 has x1 \textgreater{} 2 and x3 $\leq$ 1;",
        "a Weibull distribution with shape 3 and scale (10, 6.2, 4.3, 2) (Weibull-I)",
        "4 (Exponential, censoring = heavy)",
        "LTRCIT is a conditional inference tree with a significance level of 0.05, the permutation",
    ]:
        assert words in text
    assert "TreeTimes" not in text and "target" not in text


def test_a_sentence_that_holds_in_some_settings_says_which(cli, tmp_path):
    grid = ["grid.distribution=[weibull]", "grid.n=[100]", "grid.censoring=[none,heavy]"]
    cli("run", "experiment=recovery_tv", *grid, "trials=2", "figures=false", f"out={tmp_path}")
    assert (
        "With censoring = heavy, censoring is exponential, with mean 2.2 (switches = 1, censoring "
        "= heavy) or 2 (switches = 3, censoring = heavy)."
    ) in (tmp_path / "recovery_tv/methods.tex").read_text()


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"_target_": "mine.Tree", "alpha": 2}, "the code mine.Tree with alpha = 2"),
        ({"_target_": "ltrcsim.LTRCART", "cv": None}, "a relative risk tree with no pruning by"),
        (
            {
                "_target_": "ltrcsim.Steps",
                "steps": ["ignore_entry", {"keep": "age > 1"}],
                "estimator": {"_target_": "ltrcsim.KaplanMeier"},
            },
            "by ignoring delayed entry, then keeping the rows where age > 1",
        ),
    ],
)
def test_a_method_is_said_with_its_parameters(spec, words):
    assert words in in_words(spec)


def test_covariates_have_their_laws():
    laws = {
        "z": {"normal": [1, 2], "count": 3},
        "a": {"values": [0, 1], "probabilities": [0.9, 0.1]},
    }
    assert filled("{covariates}", laws) == (
        "z1 to z3 are normal with mean 1 and standard deviation 2; "
        "a is discrete, with the values 0 and 1 and probabilities 0.9 and 0.1"
    )
