import gc
import os
import shutil
import sys
from collections import namedtuple

import matplotlib
import pytest
from filelock import FileLock
from handing_over import project as project
from helpers import ROOT, summary, wait_for
from hypothesis import HealthCheck, settings

from ltrcsim import LTRCART, CompetingRisks, CoxPH
from ltrcsim.cli import main
from ltrcsim.models.core.estimator import SurvivalEstimator
from ltrcsim.models.precompile import _exercise, precompile

gc.set_threshold(200_000)  # as the command line does
matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

Outcome = namedtuple("Outcome", "status out err")


def pytest_addoption(parser):
    parser.addoption(
        "--all", action="store_true", help="also run the tests marked needs_setup or slow"
    )


def pytest_collection_modifyitems(config, items):
    unwanted = set() if config.getoption("--all") else {"needs_setup", "slow"}
    unwanted |= set() if config.getoption("markexpr") == "slurm" else {"slurm"}
    left_out = [item for item in items if any(map(item.get_closest_marker, unwanted))]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session", autouse=True)
def compiled():
    if os.environ.get("PYTEST_XDIST_WORKER") == "gw1":  # shares the work, rather than waiting
        _exercise(CoxPH(), scores=True)
        _exercise(LTRCART(), scores=False)
    precompile({name: {} for name in ("LTRCIT", "LTRCART", "CoxPH", "IntegratedBrier")})


@pytest.fixture
def cli(capsys):
    """Run a command in this process. It must give the warnings in `warns`, and no others."""

    def run(*words, warns=()):
        capsys.readouterr()
        status = main([str(word) for word in words])
        outcome = Outcome(status, *capsys.readouterr())
        given = [line for line in outcome.err.splitlines() if line.startswith("warning: ")]
        assert [line for line in given if not any(text in line for text in warns)] == []
        assert [text for text in warns if not any(text in line for line in given)] == []
        return outcome

    return run


@pytest.fixture
def refused(cli):
    """Run a command that must stop with a one-line error, and return the line."""

    def run(*words, warns=()):
        status, out, err = cli(*words, warns=warns)
        lines = [line for line in err.splitlines() if not line.startswith("warning: ")]
        assert (status, out, len(lines)) == (2, "", 1), err
        return lines[0]

    return run


@pytest.fixture
def plug_ins(tmp_path):
    """A private copy of tests/plug_ins, which a test may edit."""
    folder, path = shutil.copytree(ROOT / "tests/plug_ins", tmp_path / "plug_ins"), list(sys.path)
    yield folder
    sys.path[:] = path
    for module in ("toys", "toy_constants"):
        sys.modules.pop(module, None)


@pytest.fixture(scope="session")
def quick(tmp_path_factory):
    """The results folder of experiment=quick. Copy it before changing it."""
    base = tmp_path_factory.getbasetemp()
    out = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "quick"
    with FileLock(out.with_suffix(".lock")):  # one worker runs it for all
        if not (out / "report.html").exists():
            assert main(["run", "experiment=quick", f"out={out}"]) == 0
    return out


@pytest.fixture
def toy(cli, plug_ins, tmp_path):
    """Run the toy study, and return its messages and number of fits. It rechecks only if told."""

    def run(*words, warns=()):
        (plug_ins / "fits.log").write_text("")
        shared = ["--config-dir", plug_ins, "experiment=toy", "jobs=1", f"out={tmp_path / 'out'}"]
        status, _, err = cli("run", *shared, "recheck=false", *words, warns=warns)
        assert status == 0, err
        return err, len((plug_ins / "fits.log").read_text().split())

    return run


@pytest.fixture
def gated(cli, plug_ins, tmp_path):
    class Study:
        out, gate = tmp_path / "out", plug_ins / "gate"
        words = (
            "run",
            "--config-dir",
            plug_ins,
            "experiment=toy",
            "chunk=2",
            "recheck=false",
            f"out={out}",
        )

        def stalled(self, count):
            """Wait until so many processes stand at the gate, and return their notes."""
            wait_for(lambda: len(list(plug_ins.glob("waiting-*"))) >= count)
            return {int(p.name[8:]): p.read_text() for p in plug_ins.glob("waiting-*")}

        def resume(self):
            """Finish the run, check it, and return how many fits that took."""
            self.gate.unlink(missing_ok=True)
            (plug_ins / "fits.log").write_text("")
            assert cli(*self.words, "jobs=1").status == 0
            assert summary(self.out, "toy") == summary(tmp_path / "clean", "toy")
            return len((plug_ins / "fits.log").read_text().split())

    assert cli(*Study.words, "jobs=1", f"out={tmp_path / 'clean'}").status == 0
    yield Study()
    Study.gate.unlink(missing_ok=True)


@pytest.fixture
def holding_flat(monkeypatch):
    """As if the test passed hold_flat=True to every prediction."""
    for kind in (SurvivalEstimator, CompetingRisks):
        for method in (kind.predict_survival, kind.predict_cumulative_hazard):
            monkeypatch.setitem(method.__kwdefaults__, "hold_flat", True)
    monkeypatch.setitem(CompetingRisks.predict_incidence.__kwdefaults__, "hold_flat", True)
