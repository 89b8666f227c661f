"""What makes a run quicker must change none of its results."""

from contextlib import contextmanager
from functools import partial

import pytest
from helpers import SMALL
from hydra.utils import instantiate

from ltrcsim import load_trials
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.trial import TrialRunner
from ltrcsim.support import compiling


def settings_of(name, *overrides):
    request = load_request([f"experiment={name}", "grid.n=[100]", *overrides])
    return plan_experiment(name, request.experiments[name]).settings


@pytest.mark.parametrize("name", ["prediction_tree", "prediction_tv"])
def test_trials_that_run_together_keep_their_own_values_and_warnings(name):
    setting = settings_of(name)[-1]
    runner = TrialRunner(0, setting, setting.measurements)
    apart = [[result[:2] for result in runner.run(number)] for number in range(20)]
    together = [[result[:2] for result in own] for own in runner.run_together(range(20))]
    assert together == apart
    assert len({tuple(said for _, said in own) for own in apart}) > 1


@pytest.mark.parametrize("name", ["recovery", "prediction_tv"])
def test_our_generators_are_built_as_hydra_builds_them(name):
    for setting in settings_of(name)[::7]:
        ours, theirs = (TrialRunner(0, setting, []) for _ in range(2))
        theirs.generator = instantiate(setting.generator, _convert_="all")
        assert ours.trial(0).train.y.tolist() == theirs.trial(0).train.y.tolist()


def test_a_plug_in_sees_one_trial_at_a_time(cli, tmp_path):
    """The outcome is 1 if its previous call was for the same trial, as for a second method."""
    (tmp_path / "in_turn.py").write_text(
        "class SameTrial:\n"
        "    latest = None\n"
        "    def __call__(self, model, trial):\n"
        "        previous, self.latest = self.latest, trial\n"
        "        return previous is trial\n"
    )
    outcome, out = "+outcomes.same._target_=in_turn.SameTrial", tmp_path / "out"
    cli("run", "--config-dir", tmp_path, *SMALL, outcome, "recheck=false", "chunk=12", f"out={out}")
    means = load_trials(out).query("outcome == 'same'").groupby("method")["value"].mean()
    assert means.to_dict() == {"ltrcit": 0, "ltrcart": 1}


def test_a_run_compiles_only_the_estimators_that_it_names(cli, tmp_path, monkeypatch):
    parts = []
    monkeypatch.setattr(compiling, "compile_once", parts.extend)
    cli("run", *SMALL, f"out={tmp_path}")
    assert parts == ["LTRCIT-surrogates-test", "LTRCART-surrogates"]


def test_one_lock_covers_every_part_that_is_not_yet_compiled(tmp_path, monkeypatch):
    """If it were given up between parts, another process could take over and repeat work."""
    log = []

    @contextmanager
    def lock(*_, **__):
        log.append("lock")
        yield
        log.append("unlock")

    monkeypatch.setattr(compiling, "_CACHE", tmp_path)
    monkeypatch.setattr("filelock.FileLock", lock)
    for names in ("b", "abc", "abc"):
        compiling.compile_once({name: partial(log.append, name) for name in names})
    assert log == ["lock", "b", "unlock", "lock", "a", "c", "unlock"]
