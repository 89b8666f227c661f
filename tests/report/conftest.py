import numpy as np
import pytest
from helpers import plant, write_study

TRIALS = 40
DESIGN = {
    "_target_": "ltrcsim.generators.Design",
    "n": "${setting.n}",
    "variables": {"x": "bernoulli(0.5)"},
    "hazard": "exp(0.5 * x)",
    "observed": ["x"],
}
METHODS = {name: {"_target_": "ltrcsim.CoxPH"} for name in ("cox", "mine", "theirs")}
OUTCOMES = {
    "ise": {"_target_": "ltrcsim.study.outcomes.IntegratedSquaredError", "horizon": 0.3},
    "log_score": {"_target_": "ltrcsim.study.outcomes.LogScore", "horizon": 0.3},
}


@pytest.fixture
def known():
    """A trial's value: `mine` has the lowest, then `cox`, then `theirs`."""

    def value_of(setting, method, outcome):
        rng = np.random.default_rng([setting["n"], len(method), len(outcome)])
        level = {"mine": 0.1, "cox": 0.2, "theirs": 0.3}[method] + setting["n"] / 1000
        return level + rng.normal(0, 0.05, TRIALS)

    return value_of


@pytest.fixture
def study(cli, tmp_path, known):
    """Report on planted trials of three methods, and return the experiment's folder."""

    def report(values=known, figures=False, **config):
        usual = {"grid": {"n": [40, 80]}, "title": "Mine", "outcomes": OUTCOMES}
        config = usual | {"generator": DESIGN, "methods": METHODS, "trials": TRIALS} | config
        assert cli(*write_study(tmp_path, **config), "jobs=1").status == 0
        if values is not None:
            plant(tmp_path / "out/mine", values)
        assert cli("report", tmp_path / "out", *([] if figures else ["--no-figures"])).status == 0
        return tmp_path / "out/mine"

    return report
