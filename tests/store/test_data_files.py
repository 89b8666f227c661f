"""An edit to a file that a plug-in reads raises an alarm, and its results are computed afresh."""

import os
import zipfile

import pytest
from with_r import needs_r

from ltrcsim import load_trials
from ltrcsim.runner import prepare
from ltrcsim.store.r_code import r_outputs

MEAN = "Stale: the results of the method mean, since the data file shift.txt has changed."


def read_shift_from(project, path):
    """Only the method `mean` reads it."""
    path.parent.mkdir(exist_ok=True)
    path.write_text("0")
    name = str(path) if path.parent.name == "secure" else path.name
    code = "class Mean:\n    def fit(self, X, y):\n"
    code += f"        with open({name!r}) as file:\n            self.value = float(file.read())\n"
    project.write("reading.py", code)
    project.edit("method/mean.yaml", "own_code", "reading")
    return path


def means(project):
    return load_trials(project.out, "first").query("method == 'mean'")["value"].tolist()


def test_an_edit_renews_every_setting_in_shards_and_without_the_recheck(project, tmp_path):
    shift = read_shift_from(project, tmp_path / "shift.txt")
    project.run("first")
    shift.write_text("5")
    assert MEAN in project.status()
    for shard in (0, 1):
        project.run("first", "recheck=false", "grid.n=[20]", f"shard={shard}", "shards=2")
    assert means(project) == [5] * 3
    printed = project.run("first", "recheck=false").err
    assert "3 trials to run" in printed and "the data file changed" in printed
    assert means(project) == [5] * 6 and "tale" not in project.status()
    shift.write_text("0")
    assert "0 trials to run" in project.run("first", "recheck=false").err
    assert means(project) == [0] * 6


def test_an_interrupted_renewal_does_not_bring_the_old_trials_back(project, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    shift = read_shift_from(project, tmp_path / "shift.txt")
    project.run("first", "recheck=false")
    shift.write_text("5")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prepare, "keep_origin", interrupt)
        project.cli("run", f"--config-dir={project.mine}", "experiment=first", f"out={project.out}")
    assert "0 of 6 trials done" in project.status()
    project.run("first", "recheck=false")
    assert means(project) == [5] * 6


def test_a_run_that_fits_nothing_remembers_the_file_while_its_reader_stays(project, tmp_path):
    shift = read_shift_from(project, tmp_path / "shift.txt")
    project.run("first")
    project.run("first", "recheck=false", "trials=2")
    shift.write_text("5")
    assert MEAN in project.status()
    project.edit("method/mean.yaml", "reading", "own_code")
    project.run("first")
    shift.write_text("6")
    assert "tale" not in project.status()


def test_a_file_is_seen_in_the_process_that_enforces_a_timeout(project, tmp_path):
    shift = read_shift_from(project, tmp_path / "shift.txt")
    project.run("first", "timeout=600")
    shift.write_text("5")
    assert MEAN in project.status()


def test_a_file_outside_the_project_is_watched_and_its_path_is_not_shared(project, tmp_path):
    shift = read_shift_from(project, tmp_path / "secure/shift.txt")
    os.chdir(project.folder)
    project.run("first")
    printed = project.cli("archive", project.out, "--out", "study.zip").err
    assert f"reading.py names {shift}." in printed
    with zipfile.ZipFile("study.zip") as archive:
        assert b"data/shift.txt" in archive.read("README.md")
        assert not [n for n in archive.namelist() if bytes(shift.parent) in archive.read(n)]
    shift.write_text("5")
    assert MEAN in project.status()


@needs_r
def test_what_r_reads_counts_and_replays_from_elsewhere(project, tmp_path):
    shift = tmp_path / "shift.txt"
    shift.write_text("0\n")
    (tmp_path / "helper.R").write_text('k <- function() scan("shift.txt", quiet = TRUE)\n')
    logs = 'log <- "log.txt"\nfit <- function() cat(1, file = log, append = TRUE)\n'
    project.write("fit.R", f'source("helper.R")\n{logs}')
    project.write(
        "method/mean.yaml",
        "# @package methods.mean\n_target_: ltrcsim.study.methods.R\nsource: fit.R\n"
        "code: fit(); list(m = k())\n",
    )
    project.edit("own_code.py", "model.value", "getattr(model, 'estimates_', {'m': 1})['m']")
    project.run("first", "recheck=false")
    assert "tale" not in project.status()
    shift.write_text("5\n")
    assert MEAN in project.status()
    project.obey(project.status())
    assert means(project) == [5] * 6

    os.chdir(project.mine)
    again = project.cli("replay", project.out, "n=20", "trial=1", "method=mean", "--data", "d.csv")
    assert again.status == 0 and "estimates_: {'m': 5.0}" in again.out
    assert (project.mine / "d.csv").is_file()


def test_the_files_that_r_code_only_writes():
    code = 'write.csv(read.csv("in"), "out"); cat("x", file = "log"); saveRDS(1, "a"); readRDS("a")'
    assert r_outputs(code) == {"out", "x", "log"}
