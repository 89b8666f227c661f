"""A fit that passes its timeout fails that trial alone, until the limit is raised."""

import os
import signal

import numpy as np
import pytest
from helpers import start, summary, wait_for
from with_r import is_running, needs_r

from ltrcsim import load_trials
from ltrcsim.store.manifest import read_manifest
from ltrcsim.study.watch import slow_fits

HANGS = ["+methods.wild={_target_:costly.Hangs,how:sleep}", "grid.n=[5]", "trials=8"]


@pytest.fixture
def hang(plug_ins):
    (plug_ins / "hang").touch()
    return plug_ins / "hang"


@pytest.fixture
def first_times(toy, tmp_path):
    """By trial, from a run in which nothing hangs. Ask for it before `hang`."""
    toy(*HANGS, f"out={tmp_path / 'clean'}")
    times = trials_of(tmp_path / "clean")["value"]
    assert 0 < (times > 1.8).sum() < 4
    return times


def trials_of(out, method="wild"):
    return load_trials(out).query("method == @method").set_index("trial")


@pytest.mark.parametrize(
    ("how", "jobs"),
    [
        ("compiled", 1),
        *(pytest.param(how, 1, marks=pytest.mark.slow) for how in ("loop", "catch_all", "program")),
        pytest.param("compiled", 2, marks=pytest.mark.slow),
    ],
)
def test_a_fit_that_never_ends_costs_its_own_trial(toy, first_times, hang, tmp_path, how, jobs):
    toy(*HANGS, f"methods.wild.how={how}", "timeout=1", f"jobs={jobs}", "recheck=true")
    wild = trials_of(tmp_path / "out")
    stopped = first_times > 1.8
    assert set(wild["error"][stopped]) == {
        "TimeLimitError: The fit took over 1 s, the method's timeout, and was stopped."
    }
    assert wild["value"][~stopped].equals(first_times[~stopped])
    assert trials_of(tmp_path / "out", "mean")["value"].equals(
        trials_of(tmp_path / "clean", "mean")["value"]
    )
    programs = [path.name.removeprefix("program-") for path in hang.parent.glob("program-*")]
    assert bool(programs) == (how == "program")
    wait_for(lambda: not any(map(is_running, programs)), 10)


def test_a_higher_limit_redoes_what_timed_out_and_no_more(cli, toy, first_times, hang, tmp_path):
    words = [*HANGS, "+derived.doubled='2 * wild.p'"]
    stopped = (first_times > 1.8).sum()
    toy(*words, "+methods.wild.timeout=0.5")
    assert toy(*words, "timeout=0.5")[1] == 0
    assert toy(*words, "timeout=0.4")[1] == 0
    assert toy(*words, "timeout=0.6")[1] == stopped
    assert toy(*words, "timeout=0.6")[1] == 0
    assert trials_of(tmp_path / "out")["error"].str.contains("over 0.6 s").sum() >= stopped
    hang.unlink()
    assert toy(*words)[1] == stopped
    toy(*words, f"out={tmp_path / 'clean'}")
    assert summary(tmp_path / "out", "toy") == summary(tmp_path / "clean", "toy")
    assert "0 missing, 0 failed" in cli("status", tmp_path / "out").out


def test_a_new_limit_keeps_stored_trials_that_it_would_have_stopped(toy, tmp_path, plug_ins):
    words = [*HANGS, "+methods.wild.above=0"]
    toy(*words)
    before = summary(tmp_path / "out", "toy")
    (plug_ins / "hang").touch()
    told, _ = toy(*words, "timeout=0.5", "recheck=true")
    assert "0 trials to run" in told and summary(tmp_path / "out", "toy") == before


@pytest.mark.slow
def test_a_method_that_always_times_out_does_not_stop_the_run(toy, hang, tmp_path):
    told, _ = toy(*HANGS, "+methods.wild.above=0", "timeout=0.5", "trials=2", "recheck=true")
    assert "wild at n=5, trial 0: The fit took over 0.5 s" in told
    assert trials_of(tmp_path / "out", "mean")["value"].notna().sum() == 2


@pytest.mark.slow
def test_importing_and_compiling_do_not_count(toy, tmp_path):
    toy("+methods.wild={_target_:costly.SlowToStart}", "timeout=1", "trials=2")
    assert trials_of(tmp_path / "out")["value"].between(1, 2).all()


def test_an_error_reads_the_same_with_a_limit(toy, hang, tmp_path):
    toy(*HANGS, "methods.wild.how=raise_an_odd_error", "timeout=100")
    assert set(trials_of(tmp_path / "out")["error"].dropna()) == {"OddError: 1 and 2"}


@pytest.mark.slow
def test_a_crash_is_no_timeout(cli, plug_ins, hang, tmp_path):
    words = ["run", "--config-dir", plug_ins, "experiment=toy", f"out={tmp_path / 'out'}", "jobs=1"]
    done = cli(*words, *HANGS, "methods.wild.how=crash", "timeout=100")
    assert done.status == 2 and "died" in done.err and "wild's, in trial" in done.err


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_leaves_no_fit_behind(plug_ins, hang, tmp_path, how):
    words = ["run", "--config-dir", plug_ins, "experiment=toy", f"out={tmp_path / 'out'}", "jobs=1"]
    hear_ctrl_c = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    run = start(*words, *HANGS, "methods.wild.how=program", "timeout=1000", **hear_ctrl_c)
    (note,) = wait_for(lambda: list(plug_ins.glob("program-*")))
    os.killpg(run.pid, how)
    assert "Traceback" not in run.communicate(timeout=60)[1]
    wait_for(lambda: not is_running(note.name.removeprefix("program-")), 10)


def test_a_plug_in_keeps_a_parameter_of_that_name(toy, tmp_path):
    toy("+methods.wild={_target_:costly.HasABudget,timeout:0.002}")
    assert set(trials_of(tmp_path / "out")["value"]) == {0.002}


def test_a_methods_own_limit_comes_before_the_general_one(cli, plug_ins, tmp_path):
    words = ["run", "--config-dir", plug_ins, "experiment=toy", f"out={tmp_path}", "trials=1"]
    more = ["+methods.free={_target_:toys.Mean,timeout:null}", "+methods.any={_target_:toys.Mean}"]
    cli(*words, *more, "+methods.mean.timeout=${setting.n}", "timeout=70", "jobs=1")
    assert [setting.timeouts for setting in read_manifest(tmp_path / "toy").settings] == [
        {"mean": 5, "any": 70},
        {"mean": 10, "any": 70},
    ]


@pytest.mark.parametrize("word", ["timeout=0", "timeout=soon", "+methods.mean.timeout=true"])
def test_a_bad_limit_is_refused(refused, plug_ins, tmp_path, word):
    said = refused("run", "--config-dir", plug_ins, "experiment=toy", f"out={tmp_path}", word)
    assert f"{word.strip('+').partition('=')[0]} must be a number from 0.001" in said


@needs_r
@pytest.mark.slow
@pytest.mark.parametrize("in_steps", [False, True])
def test_r_has_the_same_limit(toy, plug_ins, tmp_path, first_times, hang, in_steps):
    code = (
        f"if (data$stop[1] > 1.8 && file.exists('{hang}')) Sys.sleep(600); list(t = data$stop[1])"
    )
    method = f'{{_target_:ltrcsim.study.methods.R,code:"{code}"}}'
    if in_steps:
        method = f"{{_target_:ltrcsim.Steps,steps:[complete_cases],estimator:{method}}}"
    words = [*HANGS[1:], f"+methods.wild={method}", "~methods.mean", "~outcomes.estimate"]
    words.append("+estimands.t={estimate:t,truth:0}")
    toy(*words, "+methods.wild.timeout=1")
    errors = trials_of(tmp_path / "out")["error"]
    assert errors.str.contains("over 1 s", na=False).tolist() == (first_times > 1.8).tolist()
    assert "0 trials to run" in toy(*words, "timeout=1")[0]
    hang.unlink()
    assert f"{(first_times > 1.8).sum()} trial" in toy(*words, "+methods.wild.timeout=50")[0]
    assert np.array_equal(trials_of(tmp_path / "out")["value"], first_times)


def test_a_slow_fit_is_named_while_it_runs(capfd, monkeypatch):
    monkeypatch.setattr(slow_fits, "LEAST_SECONDS", 0.01)
    slow_fits.stop_watching()
    watch = slow_fits.Watch("forest", "n=5")
    try:
        watch.begin(trial=7)
        assert wait_for(lambda: capfd.readouterr().err).endswith("s: forest at n=5, trial 7\n")
    finally:
        slow_fits.stop_watching()


@pytest.mark.slow
def test_a_run_names_a_fit_that_is_stuck_in_compiled_code(plug_ins, first_times, hang, tmp_path):
    words = ["run", "--config-dir", plug_ins, "experiment=toy", f"out={tmp_path / 'out'}", "jobs=1"]
    run = start(*words, *HANGS, "methods.wild.how=compiled")
    try:
        line = next(line for line in run.stderr if line.startswith("Still fitting"))
    finally:
        run.kill()
        run.communicate(timeout=60)
    assert line.endswith(f"wild at n=5, trial {(first_times > 1.8).idxmax()}\n")
