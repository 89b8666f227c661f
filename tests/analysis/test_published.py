"""Published measures of spread borrow our tails."""

import numpy as np
import pandas as pd
import pytest
from helpers import write_study
from verdict_rates import spread_failures

from ltrcsim.analysis.published import error_of_spreads


@pytest.mark.parametrize(
    ("measure", "stated", "trials", "theirs"),
    [
        ("empirical_se", 0.01, 400, 0.15),  # ours is 10% of the value, with a quarter of the trials
        ("empirical_se", np.nan, 400, 0.15),
        ("empirical_se", 0.01, np.nan, 0.3),
        ("empirical_se", 0.5, 400, 0.5),
        ("empirical_se", 0, 400, 0),
        ("precision_gain", 0.01, 100, 0.2 / 3 * 4),
        ("bias", 0.01, 100, np.nan),
    ],
)
def test_a_published_spread_has_at_least_our_relative_error(measure, stated, trials, theirs):
    cell = {"outcome": measure, "mean": 2.0, "mcse": 0.2, "trials": 100, "published": 3.0}
    cell |= {"published_mcse": stated, "published_sd": np.nan, "published_trials": trials}
    error, _ = error_of_spreads(pd.DataFrame([cell]))
    assert error[0] == pytest.approx(np.hypot(0.2, theirs), nan_ok=True)


def test_an_empirical_se_that_is_a_fifth_off_still_fails():
    assert spread_failures("normal", 1000, 50, ratio=1.2) > 0.9


def test_verify_passes_two_correct_runs_whose_estimates_have_heavy_tails(cli, tmp_path):
    """Cox's estimate from 20 subjects sometimes diverges. The paper's errors are rsimsum's."""
    study = {
        "trials": 200,
        "grid": {"n": [20, 21, 22]},
        "generator": {
            "_target_": "ltrcsim.generators.Design",
            "n": "${setting.n}",
            "variables": {"x": "bernoulli(0.5)"},
            "hazard": "exp(2 * x)",
            "observed": ["x"],
        },
        "methods": {"cox": {"_target_": "ltrcsim.CoxPH"}},
        "estimands": {"effect": {"coefficient": "x", "truth": 2}},
    }
    cli(*write_study(tmp_path / "paper", **study), "seed=2", "jobs=1")
    paper = pd.read_csv(tmp_path / "paper/out/mine/performance.csv")
    paper = paper.query("measure == 'empirical_se'").rename(columns={"value": "published"})
    paper["published_mcse"] = paper["published"] / np.sqrt(2 * 199)
    published = {"source": "A paper", "values": "paper.csv", "trials": 200}
    words = write_study(tmp_path, **study, published=published)
    columns = ["n", "measure", "published", "published_mcse"]
    paper[columns].to_csv(tmp_path / "mine/paper.csv", index=False)
    cli(*words, "jobs=1")

    assert cli("verify", tmp_path / "out").out.startswith("PASS: 3 of 3 cells")
    cells = pd.read_csv(tmp_path / "out/mine/published.csv")
    normal_error = np.hypot(cells["value"], cells["published"]) / np.sqrt(2 * 199)
    normal_z = (cells["value"] - cells["published"]) / normal_error
    assert (normal_z / cells["z"] > 1.5).all()
    assert "gap_df" not in cells
