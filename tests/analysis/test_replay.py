import shutil
import sys

import numpy as np
import pytest
from with_r import needs_r

from ltrcsim import load_trials, replay
from ltrcsim.errors import InputError


def test_a_trial_replays_with_the_code_that_made_it(project):
    project.run("first")
    stored = load_trials(project.out).query("n == 30 and trial == 1 and method == 'mean'")
    project.edit("shifts.py", "0.0", "100.0")
    words = ["replay", project.out, "n=30", "trial=1"]
    assert project.cli(*words).status == 0
    assert project.cli(*words, "--config-dir", project.mine).status == 1
    mended = replay(project.out, n=30, trial=1, method="mean", config_dir=project.mine)
    assert mended.values["mean"]["estimate"] == pytest.approx(stored["value"].item() + 100)

    project.run("first")
    shutil.rmtree(project.mine)
    (earlier,) = project.out.glob("first/earlier/*.json")
    path = list(sys.path)
    again = replay(earlier, n=30, trial=1)
    assert len(again.train.y) == 30 and set(again.models) == {"mean", "longest"}
    assert again.models["mean"].value == again.train.y["stop"].mean() == stored["value"].item()
    assert again.values == again.stored and not again.errors
    assert sys.path == path and "own_code" not in sys.modules
    with pytest.raises(InputError, match="Add n=VALUE"):
        replay(project.out, trial=1)


def test_a_failure_comes_with_its_data_and_the_line_that_raised(project):
    project.edit("own_code.py", "    return", "    assert trial.number != 2, 'third'\n    return")
    project.run("first", "grid.n=[20]")
    project.write("own_code.py", "")
    again = replay(project.out, trial=2)
    assert str(again.errors["mean"]) == "third" and len(again.train.y) == 20
    assert "assert trial.number != 2" in project.cli("replay", project.out, "trial=2").err


@needs_r
def test_a_fit_in_r_replays_without_its_file_and_still_predicts(project):
    project.write("fit.R", "rate <- function(d) sum(d$event) / sum(d$stop - d$start)\n")
    project.write(
        "method/mean.yaml",
        "# @package methods.mean\n_target_: ltrcsim.study.methods.R\nsource: fit.R\n"
        "code: rate(data)\npredict: exp(-fit * outer(rep(1, nrow(newdata)), times))\n",
    )
    project.edit("own_code.py", "model.value\n", "1\n")
    project.run("first", "grid.n=[20]")
    shutil.rmtree(project.mine)
    again = replay(project.out, trial=0, method="mean")
    y = again.train.y
    rate = y["event"].sum() / (y["stop"] - y["start"]).sum()
    survival = again.models["mean"].predict_survival(again.train.X[:1], [0.1])
    assert survival.item() == pytest.approx(np.exp(-rate * 0.1))


@pytest.mark.parametrize("axis", ["n", "censoring_rate"])
def test_each_trial_has_its_warnings_time_and_censoring_rate(project, axis):
    warn = "if y['stop'][0] > y['stop'][1]:\n            __import__('warnings').warn('later')"
    project.edit("own_code.py", 'self.value = y["stop"].max()', f"{warn}\n        self.value = 1")
    project.edit("experiment/first.yaml", "  n: [", f"  {axis}: [")
    project.edit("experiment/first.yaml", "setting.n", f"setting.{axis}")
    project.run("first", "+derived.twice='2 * longest.estimate'")
    trials = load_trials(project.out)
    assert set(trials[axis]) == {20, 30}
    assert (trials.query("trial > 0 and method == 'mean'")["fit_seconds"] > 0).all()
    rows = trials.query("method == 'longest'").to_dict("records")
    for row in rows:
        y = replay(project.out, trial=row["trial"], method="mean", **{axis: row[axis]}).train.y
        rate = row["censoring_rate" if axis == "n" else "trial_censoring_rate"]
        assert rate == pytest.approx(1 - y["event"].mean())
        assert (row["warnings"] == "UserWarning: later") == (y["stop"][0] > y["stop"][1])
    assert 0 < sum(isinstance(row["warnings"], str) for row in rows) < len(rows)
