"""What an experiment needs in order to be planned."""

import numpy as np
import pandas as pd
import pytest
from helpers import write_study
from scipy.stats import norm

STUDY = {
    "grid": {"n": [100, 300]},
    "generator": {
        "_target_": "ltrcsim.generators.Design",
        "n": "${setting.n}",
        "variables": {"treated": "allocate(1, 1)"},
        "hazard": "0.7^treated",
        "observed": ["treated"],
    },
    "methods": {"test": {"_target_": "ltrcsim.LogRank", "by": "treated"}},
}


def test_a_study_with_derived_outcomes_alone_runs_and_reports(cli, tmp_path):
    derived = {"strict": "test.p < 0.01", "rejects": "this.p < 0.05"}
    words = write_study(tmp_path, derived=derived, target_power=0.8, **STUDY)
    assert cli(*words, "trials=400", "jobs=1").status == 0
    summary = pd.read_csv(tmp_path / "out/mine/summary.csv")
    power = summary.pivot(index="n", columns="outcome", values="mean")

    # Schoenfeld's formula, where everyone has an event.
    drift = -np.log(0.7) * np.sqrt(power.index.to_numpy() / 4)
    for name, level in (("strict", 0.01), ("rejects", 0.05)):
        expected = norm.cdf(drift - norm.isf(level / 2))
        assert power[name].to_numpy() == pytest.approx(expected, abs=0.075)
    assert power["rejects"].equals(power["rejects_at_5_percent"])

    assert cli("report", tmp_path / "out").status == 0
    assert "strict" in (tmp_path / "out/report.html").read_text()


def test_a_study_with_nothing_to_measure_is_refused(refused, tmp_path):
    assert "has no outcome" in refused(*write_study(tmp_path, derived={}, **STUDY))


def test_a_derived_outcome_alone_cannot_use_an_estimate(refused, tmp_path):
    words = write_study(tmp_path, derived={"large": "test.effect > 1"}, **STUDY)
    assert "the study has no result test.effect" in refused(*words)
