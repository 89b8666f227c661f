"""The project as a whole: its start-up, its publishing and its installation."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

import pytest
from helpers import ROOT, SMALL, summary

import ltrcsim


@pytest.mark.parametrize("words", [["--help"], ["fit", "--help"], ["run", "--help"]])
def test_help_imports_nothing_heavy(words):
    command = [sys.executable, "-X", "importtime", "-m", "ltrcsim", *words]
    shown = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "usage:" in shown.stdout and "argparse" in shown.stderr
    assert not re.search("numba|sklearn|matplotlib|pandas", shown.stderr)


def test_a_command_imports_no_library_that_it_does_not_use(tmp_path):
    pbc = ROOT / "ltrcsim/datasets/data/pbc.csv"
    code = (
        "import sys; from ltrcsim.cli import main\n"
        f"assert not main(['fit', '{pbc}', '--stop', 'time', '--event', 'ascites', '--method', "
        "'cox', '--covariates', 'age', '--drop-invalid'])\n"
        f"main(['run', 'experiment=morris2019', 'trials=9', 'figures=false', 'out={tmp_path}'])\n"
        "assert not {'numpy.f2py', 'scipy.stats', 'matplotlib', 'lifelines'} & set(sys.modules)\n"
        "import numpy; numpy.testing.assert_equal(1, 1)\n"
        "import scipy, sklearn.model_selection; assert scipy.stats.norm.cdf(0) == 0.5"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_public_name_loads_and_is_documented():
    reference = (ROOT / "docs/python.md").read_text()
    assert all(
        callable(getattr(ltrcsim, name)) and f"`{name}" in reference for name in ltrcsim.__all__
    )


def test_list_shows_the_experiments(cli):
    assert re.search(r"\n  recovery +Recovery of the true tree", cli("list").out)


def test_publishing_copies_summaries_and_figures_and_no_trials(quick, tmp_path):
    script = shutil.copytree(ROOT / "scripts", tmp_path / "scripts") / "publish.py"
    (tmp_path / "results/mine").mkdir(parents=True)
    subprocess.run([sys.executable, script, quick], check=True)
    assert summary(tmp_path / "results") == summary(quick) and (tmp_path / "results/mine").exists()
    assert (tmp_path / "paper_figures/recovery/published.pdf").exists()
    assert f"\nnumpy=={version('numpy')}\n" in (tmp_path / "results/constraints.txt").read_text()
    assert not [*tmp_path.rglob("*.parquet"), *tmp_path.rglob("manifest.json")]


def output_of(*command):
    return subprocess.check_output(list(map(str, command)), cwd=command[0].anchor, text=True)


def install(requirement, venv):
    """Into a new environment, which borrows only the dependencies from this one."""
    output_of(Path(sys.executable), "-m", "venv", venv)
    output_of(venv / "bin/python", "-m", "pip", "install", "--quiet", "--no-deps", requirement)
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))


def run_main_job(venv):
    python = venv / "bin/python"
    assert venv in Path(output_of(python, "-c", "import ltrcsim; print(ltrcsim.__file__)")).parents
    assert "paper" in output_of(python, "-m", "ltrcsim", "run", *SMALL, f"out={venv}/out")
    return summary(venv / "out")


@pytest.mark.needs_setup
def test_a_wheel_and_a_git_url_run_the_main_job_outside_the_checkout(cli, tmp_path):
    copy, venvs = tmp_path / "copy", [tmp_path / "from_wheel", tmp_path / "from_git"]
    for folder in ("ltrcsim", "configs"):
        shutil.copytree(ROOT / folder, copy / folder)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    git = [Path(shutil.which("git")), "-C", copy, "-c", "user.name=test", "-c", "user.email=test"]
    for words in (["init", "-b", "main"], ["add", "."], ["commit", "-m", "Copy"]):
        output_of(*git, *words)
    output_of(Path(sys.executable), "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, copy)
    cli("run", *SMALL, f"out={tmp_path / 'here'}")
    with ThreadPoolExecutor() as pool:
        list(pool.map(install, [*tmp_path.glob("*.whl"), f"git+{copy.as_uri()}"], venvs))
        shutil.rmtree(copy)
        assert list(pool.map(run_main_job, venvs)) == [summary(tmp_path / "here")] * 2


def test_switching_numba_off_gets_a_message():
    command = [sys.executable, "-m", "ltrcsim", "run", "experiment=quick"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "Unset NUMBA" in done.stderr


@pytest.mark.parametrize("module", ["cli.run", "models.steps.chain", "models.scores.log_score"])
def test_no_way_in_imports_scipys_statistics(module):
    code = f"import sys, ltrcsim.{module}; assert 'scipy.stats' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
