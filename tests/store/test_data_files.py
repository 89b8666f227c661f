"""An edit to a file that a plug-in reads raises an alarm, and its results are computed afresh."""

import os
import sys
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


def value_from(project, expression, head=""):
    """The method `mean` gives this value."""
    code = f"import importlib, os, pathlib, sys\n{head}\nclass Mean:\n"
    code += "    def __init__(self, file=None):\n        self.file = file\n"
    code += f"    def fit(self, X, y):\n        self.value = float({expression})\n"
    project.write("reading.py", code)
    project.edit("method/mean.yaml", "own_code", "reading")


BESIDE = "(pathlib.Path(__file__).parent.parent / 'tables/shift.txt').read_text()"


def test_an_edit_beside_a_moved_project_is_computed_afresh(project, tmp_path):
    value_from(project, BESIDE)
    project.write("../tables/shift.txt", "0")
    os.chdir(project.mine)
    project.run("first", "recheck=false")
    moved = project.folder.rename(tmp_path / "moved")
    project.mine = moved / "mine"
    project.out = moved / "out"
    project.write("../tables/shift.txt", "5")
    assert MEAN in project.status()
    project.run("first", "recheck=false")
    assert means(project) == [5] * 6 and "tale" not in project.status()


@pytest.mark.parametrize("is_computed", [True, False])
def test_a_module_that_is_found_late_counts(project, monkeypatch, is_computed):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    name = "late_a.py" if is_computed else "../lib/late_b.py"
    if is_computed:
        value_from(project, "importlib.import_module('late_' + 'a').K")
    else:
        head = "sys.path.insert(0, os.path.join(os.path.dirname(__file__), '..', 'lib'))"
        value_from(project, "late_b.K", f"{head}\nimport late_b")
    path_at_start = list(sys.path)
    for text, value, is_stale in [("K = 0", 0, False), ("K = 0 # a", 0, False), ("K = 5", 5, True)]:
        project.write(name, text)
        assert (".py has changed" in project.status()) == is_stale
        sys.path[:] = path_at_start  # as in a new process
        sys.modules.pop("late_b", None)
        printed = project.run("first", "recheck=false").err
        assert ("first: 0 trials to run" in printed) == ("#" in text)
        assert means(project) == [value] * 6
    assert "tale" not in project.status() and "Not checked" not in project.status()


def test_each_setting_may_name_its_own_file(project, tmp_path):
    value_from(project, "open(self.file).read()")
    project.edit("method/mean.yaml", "Mean\n", "Mean\nfile: ${setting.n}.txt\n")
    for n in (20, 30):
        (tmp_path / f"{n}.txt").write_text("0")
    project.run("first", "recheck=false")
    for n in (20, 30):
        (tmp_path / f"{n}.txt").write_text("5")
        assert f"the data file {n}.txt has changed" in project.status()
    project.run("first", "recheck=false")
    assert means(project) == [5] * 6


@pytest.mark.parametrize("name", ["cache.txt", "cache/{n}.txt"])
def test_a_plug_ins_own_cache_is_no_data(project, tmp_path, name):
    head = f"""def cached(n):
    path = pathlib.Path(f{name!r})
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        pathlib.Path("draft").write_text("1")
        os.replace("draft", path)
    return path.read_text()"""
    value_from(project, "cached(len(y))", head)
    project.run("first")
    project.run("first", "trials=4")
    for path in tmp_path.glob(name.format(n="*")):
        path.write_text("1.0")
    assert "tale" not in project.status()


def test_the_order_of_the_covariates_counts(project):
    x, z = 'x: "normal(0, 1)"', 'z: "normal(0, 2)"'
    project.edit("experiment/first.yaml", x, f"{x}, {z}")
    project.edit("experiment/first.yaml", "[x]", "[x, z]")
    project.run("first")
    project.edit("experiment/first.yaml", f"{x}, {z}", f"{z}, {x}")
    assert "Stale: all results, since the config has changed" in project.status()


def test_the_remedy_for_a_renamed_experiment_is_to_move_its_results(project):
    project.run("first")
    (project.mine / "experiment/first.yaml").rename(project.mine / "experiment/main.yaml")
    project.write("shifts.py", "SHIFT = 1.0\n")
    assert f"move the folder {project.out / 'first'} out of" in project.status()
    assert f"folders that do: {project.out}." in project.cli("status", project.folder).err


@pytest.mark.parametrize("is_from_home", [True, False])
def test_an_archive_keeps_a_computed_path_or_says_so(project, monkeypatch, is_from_home):
    monkeypatch.setenv("HOME", str(project.folder))
    from_home = "open(os.path.expanduser('~/tables/shift.txt')).read()"
    value_from(project, from_home if is_from_home else BESIDE)
    project.write("../tables/shift.txt", "0")
    os.chdir(project.mine)
    project.run("first")
    words = ["--out", "study.zip", "--include", "../tables/shift.txt"]
    printed = project.cli("archive", project.out, *words).err
    assert ("reproduce.py may not find" in printed) == is_from_home
    with zipfile.ZipFile("study.zip") as archive:
        assert (b'"../tables/shift.txt"' in archive.read("reproduce.json")) != is_from_home


def test_a_script_that_a_config_names_is_an_input_and_a_log_is_not(project, tmp_path):
    code = "class Mean:\n    def __init__(self, script, log):\n        self.value = 1.0\n"
    project.write("naming.py", code + "    def fit(self, X, y):\n        pass\n")
    project.edit("method/mean.yaml", "own_code.Mean", "naming.Mean\nscript: fit.R\nlog: fits.db")
    for name in ("fit.R", "fits.db"):
        (tmp_path / name).write_text("1")
    project.run("first")
    (tmp_path / "fits.db").write_text("2")
    assert "tale" not in project.status()
    (tmp_path / "fit.R").write_text("2")
    assert "the data file fit.R has changed" in project.status()
