import html
import shutil
import sys
from types import ModuleType

import pytest
from helpers import SMALL
from with_r import needs_r

from ltrcsim import load_trials
from ltrcsim.store.revisions import REVISIONS

MEAN = "Stale: the results of the method mean, since shifts.py has changed."


def test_mending_a_module_and_running_one_experiment_leaves_the_other_stale(project):
    project.run("both", "grid.n=[20]")
    project.edit("shifts.py", "0.0", "100.0")
    assert project.status().count(MEAN) == 2

    printed = project.run("first").err
    assert f"second: {MEAN}" in printed and "first: Stale" not in printed
    first, second = project.status().split("second: ")
    assert "tale" not in first and "but stale" in second and MEAN in second
    page = html.unescape((project.out / "report.html").read_text())
    assert f"second: {MEAN}" in page and "experiment=second seed=7 'grid.n=[20]'" in page
    assert "Stale" in (project.out / "second/tables.md").read_text()

    project.obey(printed)
    assert "Stale" not in project.status() + (project.out / "report.html").read_text()
    means = load_trials(project.out, "second").query("method == 'mean'")
    assert set(means["n"]) == {20} and means["value"].min() > 100
    assert "3 of 3" in project.status() and "6 of 6" in project.status()


def test_what_changes_no_result_raises_no_alarm(project):
    project.run("first")
    project.edit("own_code.py", "class Mean:", 'class Mean:  # why\n    """What."""\n')
    project.edit("own_code.py", "def reported", "def unused():\n    pass\n\n\ndef reported")
    project.edit("shifts.py", "\n", "\r\n")
    project.edit("experiment/first.yaml", "trials: 3", "trials: 9  # more")
    project.edit("experiment/first.yaml", "[20, 30]", "[20, 40]")
    project.edit("experiment/first.yaml", "[mean]", "[mean, unused]")
    assert "tale" not in project.status()
    (project.mine / "own_code.py").rename(project.mine / "renamed.py")
    project.edit("experiment/first.yaml", "own_code", "renamed")
    project.edit("method/mean.yaml", "own_code", "renamed")
    assert "tale" not in project.status()
    project.edit("renamed.py", "max()", "min()")
    assert "the method longest, since" in project.status()
    project.move("elsewhere")
    assert "tale" not in project.status()


def test_an_edit_names_only_what_depends_on_it_and_runs_no_code(project):
    project.run("first")
    project.edit("own_code.py", "return model.value", "return 2 * model.value")
    assert "Stale: the results of the outcome estimate, since own_code.py" in project.status()
    project.write("shifts.py", f"open({str(project.folder / 'ran')!r}, 'w')\nSHIFT = 0.0\n")
    assert project.cli("report", project.out).status == 0
    assert not (project.folder / "ran").exists()
    project.write("own_code.py", "def unfinished(")
    assert "the method longest, the outcome estimate, since own_code.py" in project.status()


def test_a_changed_parameter_is_stale(project):
    project.run("first")
    project.edit("method/mean.yaml", "own_code.Mean", "own_code.Longest")
    assert "the method mean, since the config has changed" in project.status()
    project.edit("experiment/first.yaml", '"${setting.n}"', "25")
    assert "Stale: all results, since the config has changed" in project.status()


@pytest.mark.parametrize("moved", [False, True])
def test_a_mixture_shows_after_the_folder_has_moved_or_gone(project, moved):
    project.run("second")
    if moved:
        project.move("elsewhere")
    project.edit("shifts.py", "0.0", "100.0")
    project.run("first")
    if not moved:
        shutil.rmtree(project.mine)
    status = project.status()
    assert status.count(MEAN) == 1 and MEAN in status.split("second: ")[1]
    assert ("First put back" in status) != moved
    if moved:
        project.obey(status)
        assert "tale" not in project.status()


def test_another_folders_module_of_the_same_name_is_no_edit(project):
    project.run("second")
    project.move("another")
    (project.mine / "experiment/second.yaml").unlink()
    project.edit("shifts.py", "0.0", "100.0")
    project.run("first")
    assert "tale" not in project.status()


def test_the_command_for_a_shard_does_all_the_shards(project):
    for shard in (0, 1):
        project.run("first", f"shard={shard}", "shards=2")
    project.edit("shifts.py", "0.0", "100.0")
    project.obey(project.status())
    assert "6 of 6 trials done, 0 missing, 0 failed\n" in project.status()


def test_a_revision_of_ours_is_stale_with_or_without_an_origin(cli, tmp_path, monkeypatch):
    cli("run", *SMALL, "trials=2", "method=[ltrcit,cox]", "outcome=[ibs]", f"out={tmp_path}/new")
    old = shutil.copytree(tmp_path / "new", tmp_path / "old", ignore=lambda *_: ["sources"])
    assert "tale" not in cli("status", old).out
    monkeypatch.setitem(REVISIONS, "CoxPH", 99)
    sentence = "Stale: the results of the method cox, since ltrcsim's CoxPH has been revised."
    assert sentence in cli("status", tmp_path / "new").out
    assert "Stale: the results of the method cox (ibs), since" in cli("status", old).out


@needs_r
def test_r_code_is_stale_in_a_config_in_its_file_and_in_a_file_that_it_sources(project, tmp_path):
    project.write("fit.R", 'source("helper.R")\nfit <- function(d) list(m = mean(d$stop) + k)\n')
    (tmp_path / "helper.R").write_text("k <- 0\n")
    project.write(
        "method/mean.yaml",
        "# @package methods.mean\n_target_: ltrcsim.study.methods.R\nsource: fit.R\n"
        "code: fit(data)\n",
    )
    project.edit("own_code.py", "model.value", "getattr(model, 'estimates_', {'m': 1})['m']")
    project.run("first", "grid.n=[20]", "recheck=false")
    project.edit("fit.R", "function(d) ", "function(d)  # why\n  ")
    project.edit("method/mean.yaml", "fit(data)", "'fit( data ) # why'")
    assert "tale" not in project.status()

    project.edit("fit.R", "mean(", "max(")
    (tmp_path / "helper.R").write_text("k <- 100\n")
    project.edit("method/mean.yaml", "fit( data )", "fit(data[-1, ])")
    for cause in ("fit.R", "helper.R", "the config"):
        assert f"the results of the method mean, since {cause} has changed" in project.status()
    project.edit("fit.R", "max(", "mean(")
    project.edit("method/mean.yaml", "fit(data[-1, ])", "fit(data)")
    project.run("first", "grid.n=[20]", "recheck=false")
    assert load_trials(project.out).query("method == 'mean'")["value"].min() > 100


def test_an_analysis_stays_stale_until_it_has_run_to_its_end(project):
    project.write("study.py", "class Study:\n    def run(self, fit):\n        return {}\n")
    analysis = "# @package _global_\nfigures: false\nanalysis: {_target_: study.Study}\n"
    project.write("experiment/real.yaml", analysis + "methods: {cox: {_target_: ltrcsim.CoxPH}}\n")
    project.run("real")
    assert project.status() == "real: done\n"
    project.edit("study.py", "{}", "1 / 0")
    words = ["run", "--config-dir", project.mine, "experiment=real", f"out={project.out}"]
    assert "ZeroDivisionError" in project.cli(*words).err
    assert "Stale: all results, since study.py has changed" in project.status()
    project.edit("study.py", "1 / 0", "dict()")
    project.obey(project.status())
    assert project.status() == "real: done\n"


def test_a_suites_edited_overrides_are_stale_and_the_command_runs_the_new_ones(project):
    project.run("both")
    project.edit("experiment/both.yaml", "seed=7", "seed=7, generator.hazard=1000")
    assert project.status().count("Stale: all results, since the config has changed") == 2
    project.obey(project.status())
    assert load_trials(project.out, "first")["value"].max() < 0.1


def test_a_suites_exclusion_that_fits_one_member_leaves_the_other_a_command(project):
    project.edit("experiment/second.yaml", "[20, 30]", "[20, 40]")
    project.run("both", "exclude=[{n:30}]")
    project.edit("shifts.py", "0.0", "100.0")
    for _ in range(2):
        project.obey(project.status())
    assert "tale" not in project.status()
    assert set(load_trials(project.out, "first")["n"]) == {20}
    project.edit("experiment/second.yaml", "exp(x)", "9 * exp(x)")
    assert "Stale: all results" in project.status().split("second: ")[1]


def test_a_new_file_that_hides_a_shipped_config_is_stale(project):
    project.edit("own_code.py", "model.value", "1")
    project.run("first", "method=[cox]")
    project.write("method/cox.yaml", "# @package methods.cox\n_target_: ltrcsim.WeibullPH\n")
    assert "the method cox, since the config has changed" in project.status()


def test_a_new_axis_hides_no_change_and_a_broken_config_is_no_all_clear(project):
    project.run("first")
    project.edit("experiment/first.yaml", "[20, 30]", "[20, 30]\n  end: [2, 3]")
    project.edit("experiment/first.yaml", "uniform(0, 3)", "uniform(0, ${setting.end})")
    assert "tale" not in project.status()
    project.edit("experiment/first.yaml", "exp(x)", "9 * exp(x)")
    assert "Stale: all results, since the config has changed" in project.status()
    project.edit("experiment/first.yaml", "trials: 3", "trials: [")
    assert "but perhaps stale" in project.status()


def test_a_time_limit_is_no_parameter_unless_the_class_has_one(project, monkeypatch):
    monkeypatch.setitem(sys.modules, "own_code", ModuleType("own_code"))  # another project's
    project.run("first")
    project.edit("method/mean.yaml", "Mean\n", "Mean\ntimeout: 600\n")
    assert "tale" not in project.status()
    project.run("first")
    project.edit("method/mean.yaml", "600", "900")
    assert "tale" not in project.status()
    constructor = "class Mean:\n    def __init__(self, timeout):\n        self.timeout = timeout\n"
    project.edit("own_code.py", "class Mean:", constructor)
    project.run("first")
    project.edit("method/mean.yaml", "900", "600")
    assert "the method mean, since the config has changed" in project.status()


def test_a_run_without_copies_is_said_to_be_unchecked(project):
    project.run("first")
    shutil.rmtree(project.out / "first/sources")
    assert "Not checked against today's configs" in project.status()
