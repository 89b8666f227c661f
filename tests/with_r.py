"""What the tests of R methods share."""

import io
import shutil
import subprocess

import numpy as np
import pytest


def has_package(name):
    check = ["Rscript", "-e", f"quit(status = !nzchar(system.file(package = '{name}')))"]
    return shutil.which("Rscript") and subprocess.run(check, check=False).returncode == 0


needs_r = pytest.mark.skipif(
    not has_package("survival"), reason="needs R with the package survival"
)
DESIGN = {
    "_target_": "ltrcsim.generators.Design",
    "n": "${setting.n}",
    "variables": {"x": "normal(0, 1)", "site": 'choice(["north", "east"], [0.5, 0.5])'},
    "hazard": "exp(x)",
    "entry": "uniform(0, 0.3)",
    "observed": ["x", "site"],
}
DRAW = {"draw": {"estimate": "draw", "truth": 0}}


def r(code, **keys):
    return {"_target_": "ltrcsim.study.methods.R", "code": code, **keys}


def is_running(pid):
    state = subprocess.run(
        ["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True
    ).stdout
    return bool(state.strip()) and not state.strip().startswith("Z")


def noting_its_process(folder, then):
    """Code that leaves a file named after R's process, and draws a number."""
    note = f"file.create(paste0('{folder}/r-', Sys.getpid()))"
    return f"{note}; u <- runif(1); {then}; list(draw = u)"


def processes(folder):
    return [int(path.name[2:]) for path in folder.glob("r-*")]


def stalling_at(gate, waiting):
    wait = f"{{ file.create('{waiting}'); Sys.sleep(0.05) }}"
    return f"if (u > 0.9) while (file.exists('{gate}')) {wait}"


def from_r(code, rows):
    """Each line that the code prints, as numbers."""
    head = """library(survival); d <- read.csv(file('stdin'))
    say <- function(x) cat(format(c(x), digits=15), '\\n');"""
    done = subprocess.run(
        ["Rscript", "-e", head + code],
        input=rows.to_csv(index=False),
        text=True,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    return [np.loadtxt(io.StringIO(line), ndmin=1) for line in done.stdout.splitlines()]
