"""A run that cannot go on says why, and leaves nothing behind."""

import errno
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import write_study

from ltrcsim import load_trials
from ltrcsim.errors import InputError
from ltrcsim.runner import slurm
from ltrcsim.support import files

DESIGN = {
    "_target_": "ltrcsim.generators.Design",
    "n": "${setting.n}",
    "variables": {"x": "normal(0, 1)"},
    "hazard": 1,
    "end_of_study": 1,
    "observed": ["x"],
}
ESTIMANDS = {"b": {"coefficient": "x", "truth": 0}}
PLUG_IN = """import sys
import ltrcsim
{on_import}

class Method:
    def fit(self, X, y):
        if y["event"].sum() % 5 == 0:
            {now_and_then}
        return ltrcsim.CoxPH().fit(X, y)
"""


def study(folder, now_and_then="pass", on_import="", **keys):
    methods = {"own": {"_target_": "giving_up.Method"}}
    config = {"trials": 30, "generator": DESIGN, "methods": methods, "estimands": ESTIMANDS}
    words = write_study(folder, **config | keys)
    code = PLUG_IN.format(now_and_then=now_and_then, on_import=on_import)
    (folder / "mine/giving_up.py").write_text(code)
    return [*words, "jobs=1"]


def test_a_method_that_exits_fails_its_trial_and_status_says_how_to_replay_it(cli, tmp_path):
    assert cli(*study(tmp_path, "sys.exit()")).status == 0
    trials = load_trials(tmp_path / "out").query("outcome == 'b.estimate'")
    errors = trials["error"].dropna()
    assert len(trials) == 30 and 0 < len(errors) < 30 and errors.str.contains("sys.exit").all()

    (command,) = (
        line for line in cli("status", tmp_path / "out").out.split("\n") if "replay" in line
    )
    done = subprocess.run(
        [sys.executable, *shlex.split(command)[1:]], capture_output=True, text=True
    )
    assert done.returncode == 1 and "own failed: SystemExit" in done.stdout


def test_a_plug_in_that_exits_on_import_is_no_success(refused, tmp_path):
    assert "giving_up.py at line 3" in refused(*study(tmp_path, on_import="sys.exit(0)"))


def test_running_out_of_memory_names_the_trial_and_the_method(cli, tmp_path):
    done = cli(*study(tmp_path, "raise MemoryError"))
    assert done.status == 2 and "of the method own, at n=100" in done.err
    number = done.err.partition("That was in trial ")[2].split()[0]
    cli(*study(tmp_path, "raise ValueError"))
    failed = load_trials(tmp_path / "out").dropna(subset="error")
    assert failed["trial"].min() == int(number)


@pytest.mark.parametrize(
    ("axis", "keys"),
    [("truth", {"estimates": True}), ("se", {"estimates": True}), ("power", {"target_power": 0.8})],
)
def test_an_axis_cannot_have_the_name_of_a_column(cli, refused, tmp_path, axis, keys):
    keys |= {"grid": {"n": [50, 60], axis: [1, 2]}}
    generator = DESIGN | {"end_of_study": f"${{setting.{axis}}}"}
    assert f"grid.{axis} would clash" in refused(*study(tmp_path, generator=generator, **keys))
    assert cli(*study(tmp_path, generator=generator, grid=keys["grid"], trials=2)).status == 0


def test_a_merged_chunk_is_on_the_disk_before_its_parts_go(cli, tmp_path, monkeypatch):
    happened = []
    unlink = Path.unlink

    def noting_unlink(path, missing_ok=False):
        if path.suffix == ".parquet":
            happened.append("unlink")
        unlink(path, missing_ok)

    def noting_sync(descriptor):
        happened.append("folder" if os.path.isdir(descriptor) else "file")

    monkeypatch.setattr(Path, "unlink", noting_unlink)
    monkeypatch.setattr(os, "fsync", noting_sync)
    cli(*study(tmp_path), "chunk=10")
    assert happened[:4] == ["file", "folder", "unlink", "unlink"]


def test_a_stale_handle_is_read_again(cli, tmp_path, monkeypatch):
    cli(*study(tmp_path))
    whole, read_bytes, stale = load_trials(tmp_path / "out"), Path.read_bytes, [2]

    def stale_at_first(path):
        if path.suffix == ".parquet" and stale[0]:
            stale[0] -= 1
            raise OSError(errno.ESTALE, "Stale file handle")
        return read_bytes(path)

    monkeypatch.setattr(Path, "read_bytes", stale_at_first)
    assert load_trials(tmp_path / "out").equals(whole) and stale == [0]


def test_a_draft_that_a_kill_left_is_removed_and_no_other_file(cli, tmp_path):
    cli(*study(tmp_path))
    names = [f"mine/chunks/.{'a' * 32}.tmp", f"mine/.{'0' * 32}.tmp", "mine/.notes.tmp"]
    for name in names:
        (tmp_path / "out" / name).touch()
    cli(*study(tmp_path))
    assert [path.name for path in tmp_path.rglob("*.tmp")] == [".notes.tmp"]


def test_a_write_outlasts_the_removal_of_its_draft(tmp_path, monkeypatch):
    replace = os.replace

    def after_another_run_has_begun(draft, path):
        monkeypatch.setattr(os, "replace", replace)
        files.remove_drafts(tmp_path)
        replace(draft, path)

    monkeypatch.setattr(os, "replace", after_another_run_has_begun)
    files.write_atomically(tmp_path / "a", "whole")
    assert (tmp_path / "a").read_text() == "whole"


def waiting(monkeypatch, reason, config=""):
    answers = iter([f"7 PENDING {reason}", "7 RUNNING None", "7 COMPLETED None"])
    monkeypatch.setattr(
        slurm, "_ask", lambda name, *_: next(answers) if name == "squeue" else config
    )
    monkeypatch.setattr(slurm.time, "sleep", lambda _: None)
    return slurm._wait(["7"], "Slurm job 7")


@pytest.mark.parametrize(
    "reason",
    [
        *("MaxMemPerLimit", "PartitionConfig", "BadConstraints", "InvalidAccount", "InvalidQOS"),
        *("JobHoldMaxRequeue", "QOSMaxMemoryPerJob", "QOSMaxWallDurationPerJobLimit"),
        *("AssocMaxCpuPerNode", "QOSMinCpuNotSatisfied", "AccountNotAllowed", "JobHeldAdmin"),
    ],
)
def test_a_task_that_slurm_will_never_start_is_named(monkeypatch, reason):
    with pytest.raises(InputError, match=rf"7 \({reason}\)"):
        waiting(monkeypatch, reason)


@pytest.mark.parametrize(
    "reason", ["Priority", "QOSMaxJobsPerUserLimit", "AssocMaxJobsLimit", "InvalidAccount"]
)
def test_any_other_wait_shows_its_reason(monkeypatch, capsys, reason):
    no_accounting = "AccountingStorageType   = accounting_storage/none"
    assert waiting(monkeypatch, reason, no_accounting) == {"7": "COMPLETED"}
    assert f"reason for waiting: {reason}." in capsys.readouterr().err
