"""Every good trial is kept, and no stale one is reported."""

import importlib
import shlex
import shutil
import sys

import pandas as pd
import pytest
from helpers import ROOT, SMALL, summary
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ltrcsim import load_trials
from ltrcsim.runner import worker
from ltrcsim.store.revisions import REVISIONS
from ltrcsim.study.config import watching

LOOKUP = "+outcomes.looked_up={_target_:toys.Lookup}"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_comments_unused_code_and_a_moved_file_change_nothing(toy, plug_ins):
    toy()
    edit(plug_ins / "toys.py", "class Mean:", 'class Mean:  # a comment\n    """A docstring."""\n')
    edit(plug_ins / "toys.py", 'return "high"', 'return "higher"')
    edit(plug_ins / "toys.py", "import os\n", "import os\nimport json\n")
    assert toy()[1] == 0
    (plug_ins / "toys.py").rename(plug_ins / "moved.py")
    edit(plug_ins / "experiment/toy.yaml", "toys.", "moved.")
    assert toy()[1] == 0


@pytest.mark.parametrize(
    "outcome",
    [
        "{_target_:toys.Late}",
        "{_target_:toys.Calls,function:{_target_:hydra.utils.get_method,path:helpers_folder.late.offset}}",
    ],
)
def test_an_edit_to_a_helper_counts_even_without_the_recheck(toy, plug_ins, tmp_path, outcome):
    toy(f"outcomes.estimate={outcome}")
    edit(plug_ins / "helpers_folder/late.py", "0", "7")
    assert toy(f"outcomes.estimate={outcome}")[1] == 24
    assert load_trials(tmp_path / "out")["value"].min() > 7


def test_the_code_on_disk_runs_whatever_was_imported_before(toy, plug_ins, tmp_path):
    sys.path.insert(0, str(plug_ins))
    stale = importlib.import_module("toys")
    edit(plug_ins / "toys.py", "self.scale * y", "9 + self.scale * y")
    toy("jobs=2")
    assert load_trials(tmp_path / "out")["value"].min() > 9 and sys.modules["toys"] is stale


def test_the_recheck_finds_a_changed_data_file_and_is_small(toy, plug_ins, tmp_path, monkeypatch):
    monkeypatch.setattr(watching, "_running_plug_ins", set)  # as if compiled code read it
    words = ["recheck=true", LOOKUP, "trials=100"]
    toy(*words)
    assert 0 < toy(*words)[1] <= 4
    (plug_ins / "factor.txt").write_text("2")
    assert toy(*words, "recheck=false")[1] == 0
    err, _ = toy(*words)
    assert "mean's looked_up is computed afresh" in err and "estimate is" not in err
    values = load_trials(tmp_path / "out").groupby("outcome")["value"].sum()
    assert values["looked_up"] == pytest.approx(2 * values["estimate"])
    (plug_ins / "factor.txt").write_text("1")
    assert "0 trials to run" in toy(*words)[0]


def test_a_new_revision_of_cox_leaves_the_trees_alone(cli, tmp_path, monkeypatch):
    words = ["run", *SMALL, "method=[ltrcit,cox]", "outcome=[ibs]", f"out={tmp_path}"]
    cli(*words)
    monkeypatch.setitem(REVISIONS, "CoxPH", 99)
    err = cli(*words).err
    assert "48 stored records reused" in err and "48 records kept but not reused: the code" in err


def test_a_store_of_release_1_is_run_again_and_keeps_its_trials(cli, tmp_path):
    out = shutil.copytree(ROOT / "tests/stored/reference_v1", tmp_path / "old")
    words = ["run", "experiment=prediction_ph", "grid.n=[100]", "grid.distribution=[exponential]"]
    words += [
        "grid.censoring=[light]",
        "grid.truncation=[1,3]",
        "trials=27",
        "jobs=1",
        "figures=false",
    ]
    assert "records kept but not reused" in cli(*words, f"out={out}").err
    assert "0 trials to run" in cli(*words, f"out={out}").err
    cli(*words, f"out={tmp_path / 'new'}")
    assert summary(out, "prediction_ph") == summary(tmp_path / "new", "prediction_ph")


def test_finished_results_stay_readable_until_they_are_pruned(cli, toy, plug_ins, tmp_path):
    toy()
    out, first = tmp_path / "out", summary(tmp_path / "out", "toy")
    edit(plug_ins / "toy_constants.py", "0.0", "1.0")
    toy("shard=0", "shards=2", "grid.n=[5]")
    assert not (out / "toy/summary.csv").exists() and not (out / "report.html").exists()
    status = cli("status", out).out
    assert "superseded: 12 records" in status and "kB (12 since the code changed)" in status
    path = shlex.split(status.split("to read it: ")[1])[4]
    assert cli("report", path).status == 0 and len(load_trials(path)) == 24
    assert (out / path.removesuffix(".json") / "summary.csv").read_bytes() == first
    assert "would remove 12" in cli("prune", out, "--dry-run").out and len(load_trials(path)) == 24
    assert "removed 12" in cli("prune", out).out and set(load_trials(path)["n"]) == {10}
    toy()
    cli("prune", out)
    assert "superseded" not in cli("status", out).out and toy()[1] == 0


def test_no_stale_file_outlives_a_rerun(cli, tmp_path):
    cli("run", *SMALL, f"out={tmp_path}")
    stale = [tmp_path / "verdict.md", tmp_path / "recovery/published.csv"]
    assert all(path.exists() for path in stale)
    cli("run", *SMALL, "grid.n=[60]", f"out={tmp_path}")
    assert not stale[1].exists() and "no cell of this run was published" in stale[0].read_text()
    words = ["run", *SMALL, "experiment=pruning_rule", f"out={tmp_path}/claims"]
    cli(*words)
    assert len(pd.read_csv(tmp_path / "claims/claims.csv")) == 1
    cli(*words, "method=[ltrcart]")
    assert (
        not (tmp_path / "claims/claims.csv").exists()
        and not (tmp_path / "claims/verdict.md").exists()
    )


STEPS = st.one_of(
    st.tuples(
        st.just("run"),
        st.sampled_from(["trials=4", "trials=15", "grid.n=[10]", "seed=2", "chunk=1"]),
    ),
    st.tuples(st.just("kill"), st.integers(0, 5)),
    st.tuples(st.just("shard"), st.integers(0, 2)),
    st.tuples(st.sampled_from(["edit code", "edit data"]), st.integers(1, 2)),
    st.tuples(st.sampled_from(["undo", "prune"]), st.none()),
)


@settings(max_examples=12, suppress_health_check=list(HealthCheck))
@given(st.lists(STEPS, min_size=3, max_size=8))
@pytest.mark.slow
def test_any_history_ends_with_the_summary_of_one_clean_run(cli, plug_ins, tmp_path, steps):
    def write(code, data):
        (plug_ins / "toy_constants.py").write_text(f"SHIFT = {code}\n")
        (plug_ins / "factor.txt").write_text(str(data))

    def run(*words, out="out"):
        return cli(
            "run",
            "--config-dir",
            plug_ins,
            "experiment=toy",
            LOOKUP,
            "jobs=1",
            *words,
            f"out={tmp_path / out}",
        )

    def save_until_killed(*arguments):
        if next(saves, None) is None:
            raise KeyboardInterrupt
        save(*arguments)

    for folder in ("out", "clean"):
        shutil.rmtree(tmp_path / folder, ignore_errors=True)
    history, save = [(1, 1)], worker.save
    for step, detail in steps:
        write(*history[-1])
        if step == "run":
            run(detail)
        elif step == "shard":
            run(f"shard={detail}", "shards=3")
        elif step == "kill":
            with pytest.MonkeyPatch.context() as patch:
                saves = iter(range(detail))
                patch.setattr(worker, "save", save_until_killed)
                run("chunk=2")
        elif step == "prune":
            cli("prune", tmp_path / "out")
        elif step == "undo":
            history = history[:-1] or history
        else:
            code, data = history[-1]
            history.append((code + detail, data) if step == "edit code" else (code, data + detail))
    write(*history[-1])
    assert run().status == run(out="clean").status == 0
    for name in ("summary.csv", "tests.csv", "rates.csv"):
        assert (tmp_path / "out/toy" / name).read_bytes() == (
            tmp_path / "clean/toy" / name
        ).read_bytes()


def test_release_1s_brier_scores_with_delayed_entry_are_recomputed(cli, tmp_path):
    out = shutil.copytree(ROOT / "tests/stored/delayed_v1", tmp_path / "old")
    words = ["run", "--config-dir", out / "study", "experiment=delayed", "recheck=false", "jobs=1"]
    for folder in (out, tmp_path / "new"):
        cli(*words, f"out={folder}")
    assert summary(out, "delayed") == summary(tmp_path / "new", "delayed")
