"""A small project of a user's, with two experiments that share a method."""

import shlex
import shutil
import sys

import pytest

CODE = """\
class Mean:
    def fit(self, X, y):
        import shifts

        self.value = y["stop"].mean() + shifts.SHIFT


class Longest:
    def fit(self, X, y):
        self.value = y["stop"].max()


def reported(model, trial):
    return model.value
"""
EXPERIMENT = """\
# @package _global_
defaults:
  - /method: [mean]
trials: 3
figures: false
jobs: 1
grid:
  n: [20, 30]
generator:
  _target_: ltrcsim.generators.Design
  n: "${setting.n}"
  variables: {x: "normal(0, 1)"}
  hazard: exp(x)
  censoring: uniform(0, 3)
  observed: [x]
methods:
  longest: {_target_: own_code.Longest}
outcomes:
  estimate: {_target_: own_code.reported}
"""
FILES = {
    "own_code.py": CODE,
    "shifts.py": "SHIFT = 0.0\n",
    "method/mean.yaml": "# @package methods.mean\n_target_: own_code.Mean\n",
    "experiment/first.yaml": EXPERIMENT,
    "experiment/second.yaml": EXPERIMENT,
    "experiment/both.yaml": "# @package _global_\nexperiments: [first, second]\n"
    "overrides: [seed=7]\nfigures: false\njobs: 1\n",
    "method/unused.yaml": "# @package methods.unused\n_target_: unrelated.Thing\n",
    "unrelated.py": "PASSWORD = 'not for the journal'\n",
    "cohort.csv": "age\n61.25\n72.5\n83.75\n",
}


class Project:
    def __init__(self, folder, cli):
        self.folder, self.mine, self.out, self.cli = folder, folder / "mine", folder / "out", cli
        for name, text in FILES.items():
            self.write(name, text)

    def write(self, name, text):
        (self.mine / name).parent.mkdir(parents=True, exist_ok=True)
        (self.mine / name).write_bytes(text.encode())

    def edit(self, name, old, new):
        text = (self.mine / name).read_bytes().decode()
        assert old in text
        self.write(name, text.replace(old, new))

    def run(self, experiment, *words):
        folders = f"--config-dir={self.mine}", f"out={self.out}"
        outcome = self.cli("run", *folders, f"experiment={experiment}", *words)
        assert outcome.status == 0, outcome.err
        return outcome

    def status(self):
        return self.cli("status", self.out).out

    def obey(self, message):
        """Run the first command that a message gives."""
        words = shlex.split(message.split("run: python -m ltrcsim ")[1].splitlines()[0])
        outcome = self.cli(*words)
        assert outcome.status == 0, outcome.err

    def move(self, name):
        self.mine = shutil.move(self.mine, self.folder / name)


@pytest.fixture
def project(cli, tmp_path, monkeypatch):
    folder = tmp_path / "my project"
    folder.mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return Project(folder, cli)
