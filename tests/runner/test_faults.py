"""Real signals and real damage. Afterwards the same command must give a clean run's summary."""

import os
import resource
import shutil
import signal
import subprocess

import pytest
from filelock import SoftFileLock
from helpers import ROOT, SMALL, finished, start, summary, wait_for

from ltrcsim.support import compiling


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (
            lambda run, workers: os.killpg(run.pid, signal.SIGINT),
            130,
            "Interrupted. Finished trials",
        ),
        (lambda run, workers: os.killpg(run.pid, signal.SIGKILL), -9, ""),
        (lambda run, workers: run.kill(), -9, ""),
        (lambda run, workers: os.kill(workers[0], signal.SIGKILL), 2, "A worker died"),
    ],
    ids=["ctrl-c", "kill all", "kill the parent", "kill a worker"],
)
def test_a_killed_run_resumes(gated, fault, status, message):
    gated.gate.touch()
    hear_ctrl_c = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    run = start(*gated.words, "jobs=2", **hear_ctrl_c)
    workers = list(gated.stalled(2))
    fault(run, workers)
    _, err = run.communicate(timeout=60)
    assert run.returncode == status and message in err and "Traceback" not in err
    wait_for(lambda: not any(map(is_running, workers)), 30)
    assert 0 < gated.resume() < 24


def test_a_disk_with_no_room_stops_the_run_cleanly(cli, gated):
    """A limit on file size makes the writes fail part-way, as a full disk does."""
    cli(*gated.words, "jobs=1", "shard=0", "shards=2")
    no_room = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600))}
    run = start(*gated.words, "jobs=1", **no_room)
    _, err = run.communicate(timeout=60)
    assert run.returncode == 2 and "File too large" in err and "Traceback" not in err
    assert not list(gated.out.rglob("*.tmp"))
    assert gated.resume() == 12


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:50] + b"\xff\x00" + b[52:]]
)
def test_a_damaged_chunk_is_set_aside_and_redone(cli, gated, damage):
    gated.resume()
    chunk = min(gated.out.glob("toy/chunks/*.parquet"))
    chunk.write_bytes(damage(chunk.read_bytes()))
    assert "12 missing" in (status := cli("status", gated.out).out) and chunk.name in status
    assert gated.resume() == 12
    assert chunk.with_suffix(".damaged").exists()


def test_a_damaged_manifest_costs_no_trial(refused, gated):
    gated.resume()
    (gated.out / "toy/manifest.json").write_text('{"format"')
    assert "damaged" in refused("status", gated.out)
    assert gated.resume() == 0


def test_two_runs_into_one_folder_count_each_trial_once(gated):
    gated.gate.touch()
    runs = [start(*gated.words, "jobs=1") for _ in range(2)]
    gated.stalled(2)
    gated.gate.unlink()
    for run in runs:
        finished(run)
    assert gated.resume() == 0


@pytest.mark.slow
def test_shards_start_together_from_a_read_only_install_and_an_empty_cache(cli, tmp_path):
    install = tmp_path / "install"
    for folder in ("ltrcsim", "configs"):
        shutil.copytree(
            ROOT / folder, install / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    # Root ignores permissions, so block the only places that numba and Python would write to.
    for package in [path.parent for path in install.rglob("__init__.py")]:
        (package / "__pycache__").touch()
    before = {path: path.stat().st_mtime for path in install.rglob("*")}
    environment = {**os.environ, "PYTHONPATH": str(install), "NUMBA_CACHE_DIR": str(tmp_path / "c")}
    words = ["run", *SMALL, "experiment=prediction_tree", "method=[cox]", f"out={tmp_path / 'out'}"]
    runs = [start(*words, f"shard={k}", "shards=4", env=environment, cwd=install) for k in range(4)]
    assert sum("compiling" in finished(run) for run in runs) == 1
    assert {path: path.stat().st_mtime for path in install.rglob("*")} == before
    cli("report", tmp_path / "out", "--no-figures")
    cli(*words, f"out={tmp_path / 'clean'}")
    assert summary(tmp_path / "out", "prediction_tree") == summary(
        tmp_path / "clean", "prediction_tree"
    )


def test_a_lock_that_was_left_behind_holds_nobody_up(tmp_path, monkeypatch):
    """Without flock, filelock falls back on a file that a killed process does not remove."""
    monkeypatch.setattr("filelock.FileLock", SoftFileLock)
    for name, value in {"_CACHE": tmp_path, "LONGEST_WAIT": 0.1}.items():
        monkeypatch.setattr(compiling, name, value)
    with SoftFileLock(tmp_path / "lock"):
        compiling.compile_once({"part": (tmp_path / "compiled").touch})
    assert (tmp_path / "compiled").exists()
