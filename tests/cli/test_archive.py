import json
import os
import shutil
import subprocess
import sys
import zipfile
from importlib import metadata

import pytest
from helpers import ROOT, summary

from ltrcsim import replay, run_study
from ltrcsim.runner.local import finish, freeze, run_frozen
from ltrcsim.runner.prepare import prepare
from ltrcsim.study.config.compose import load_request

RESAMPLING = """\
# @package _global_
defaults:
  - /method: [mean]
trials: 3
grid: {{n: [20]}}
generator:
  _target_: ltrcsim.generators.Design
  n: ${{setting.n}}
  resample: {path}
  hazard: age / 100
  observed: [age]
outcomes:
  estimate: {{_target_: own_code.reported}}
"""


def contents(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def run_resampling(project):
    project.write("experiment/real.yaml", RESAMPLING.format(path=project.mine / "cohort.csv"))
    run_study("real", config_dir=project.mine, out=project.out, jobs=1, figures=False, trials=2)


def test_the_archive_gives_the_same_summary_after_the_project_has_gone(project, tmp_path):
    project.write(
        "method/mean.yaml", "\ufeff# @package methods.mean\r\n_target_: own_code.Mean\r\n"
    )
    project.edit("experiment/first.yaml", "jobs: 1", "jobs: 1\nshards: 2\ncluster: {mem_gb: 1}")
    for shard in (0, 1):
        project.run("first", "cluster=null", f"shard={shard}", "seed=5", "grid.n=[25]")
    run_resampling(project)
    expected = {name: summary(project.out, name) for name in ("first", "real")}
    words = ["--out", "study.zip", "--include", project.mine / "cohort.csv"]
    assert project.cli("archive", project.out, *words).status == 0
    files = contents("study.zip")
    for private in (str(tmp_path), str(ROOT), "not for the journal"):
        assert [name for name, content in files.items() if private.encode() in content] == []
    pins = files["requirements.txt"].decode().split()
    assert f"numpy=={metadata.version('numpy')}" in pins
    assert f"python-dateutil=={metadata.version('python-dateutil')}" in pins
    assert not [pin for pin in pins if pin.startswith(("ltrcsim", "pytest"))]

    shutil.rmtree(project.folder)
    shutil.unpack_archive("study.zip", elsewhere := tmp_path / "elsewhere")
    assert "tale" not in project.cli("status", elsewhere / "results").out
    again = replay(elsewhere / "results", "real", trial=1)
    assert again.values == again.stored
    for chunk in elsewhere.glob("results/*/chunks/*"):
        chunk.unlink()
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [sys.executable, "reproduce.py"]
    done = subprocess.run(command, cwd=elsewhere, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.count("byte for byte") == 2, done.stderr
    assert {name: summary(elsewhere / "reproduced", name) for name in expected} == expected


def test_a_resampled_file_is_left_out_unless_it_is_named(project, tmp_path):
    run_resampling(project)
    assert "--include" in project.cli("archive", project.out, "--out", "study.zip").err
    files = contents("study.zip")
    assert [name for name, content in files.items() if b"61.25\n72.5" in content] == []
    assert "- `data/cohort.csv`, whose SHA-256" in files["README.md"].decode()
    shutil.unpack_archive("study.zip", "elsewhere")
    command = [sys.executable, "elsewhere/reproduce.py"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and "needs the file data/cohort.csv" in done.stdout


def test_a_member_of_a_suite_gets_a_local_command_of_its_own(project):
    project.run("both", "trials=2")
    project.run("second", "trials=4")
    project.cli("archive", project.out, "--out", "study.zip")
    commands = json.loads(contents("study.zip")["reproduce.json"])
    assert commands["first"]["arguments"][1:4] == ["experiment=first", "seed=7", "trials=2"]
    assert commands["second"]["arguments"][1:4] == ["experiment=second", "trials=4", "cluster=null"]


def test_a_clusters_run_is_finished_there_and_reproduced_on_one_machine(project, refused, tmp_path):
    project.write("cluster/ours.yaml", "account: not for the journal\n")
    keys = ["experiment=first", "cluster=ours", "shards=2", f"out={project.out}"]
    plan = prepare(load_request(keys, [project.mine]))[0]
    words = ["archive", project.out, "--out", "study.zip"]
    assert "experiment=first cluster=ours shards=2" in refused(*words)
    freeze(plan, tmp_path / "plan")
    run_frozen(str(tmp_path / "plan"), None)
    finish(plan)
    assert project.cli(*words).status == 0
    files = contents("study.zip")
    assert [name for name, content in files.items() if b"not for the journal" in content] == []
    assert "shards=1" in json.loads(files["reproduce.json"])["first"]["arguments"]


def test_unfinished_or_stale_results_are_refused_with_a_command_that_works(project, refused):
    words = ["archive", project.out, "--out", "study.zip"]
    project.run("first", "shard=0", "shards=2")
    error = refused(*words)
    assert "first is unfinished" in error
    project.obey(error)
    project.edit("shifts.py", "0.0", "1.0")
    error = refused(*words)
    assert "Stale" in error and not os.path.exists("study.zip")
    project.obey(error)
    assert project.cli(*words).status == project.cli(*words).status == 0
    shutil.rmtree(project.out / "first/sources")
    assert "Repeat the command that made it" in refused(*words)


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["--out", "my project/mine/cohort.csv"], "is in the way"),
        (["--out", "study.zip", "--include", "absent.csv"], "there is no file absent.csv"),
    ],
)
def test_a_slip_is_refused(project, refused, words, reason):
    project.run("first")
    assert reason in refused("archive", project.out, *words)


def test_a_limit_is_lifted_unless_it_stopped_a_stored_fit(project):
    project.edit("method/mean.yaml", "Mean\n", "Mean\ntimeout: 600\n")
    project.run("first", "timeout=500")
    assert "timed out" not in project.cli("archive", project.out, "--out", "study.zip").err
    arguments = json.loads(contents("study.zip")["reproduce.json"])["first"]["arguments"]
    assert arguments[-7:-5] == ["methods.mean.timeout=null", "timeout=null"]

    project.edit("own_code.py", "import shifts", "__import__('time').sleep(600)")
    project.edit("method/mean.yaml", "600", "0.01")
    project.run("first", "trials=1", "grid.n=[20]")
    sentence = "some fits of mean timed out"
    assert sentence in project.cli("archive", project.out, "--out", "study.zip").err
    files = contents("study.zip")
    assert sentence.encode() in files["README.md"] and b"timeout" not in files["reproduce.json"]
    project.edit("method/mean.yaml", "0.01", "600")
    assert "the method mean, since fits that timed out" in project.status()


def test_a_cohort_above_the_project_leaves_no_path(project, tmp_path):
    (tmp_path / "ward7").mkdir()
    shutil.move(project.mine / "cohort.csv", tmp_path / "ward7")
    os.chdir(project.folder)
    project.write("experiment/real.yaml", RESAMPLING.format(path="../ward7/cohort.csv"))
    project.run("real", "jobs=1", "figures=false")
    project.cli("archive", project.out, "--out", "study.zip")
    assert [name for name, content in contents("study.zip").items() if b"ward7" in content] == []
