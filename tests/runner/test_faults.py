"""Real signals and real damage. Afterwards the same command must give a clean run's summary."""

import os
import resource
import shutil
import signal
import subprocess

import pytest
from helpers import ROOT, SMALL, finished, start, summary, wait_for


@pytest.fixture
def study(cli, plug_ins, tmp_path):
    class Study:
        out, gate = tmp_path / "out", plug_ins / "gate"
        words = ("run", "--config-dir", plug_ins, "experiment=toy", "chunk=2", f"out={out}")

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
def test_a_killed_run_resumes(study, fault, status, message):
    study.gate.touch()
    hear_ctrl_c = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    run = start(*study.words, "jobs=2", **hear_ctrl_c)
    workers = list(study.stalled(2))
    fault(run, workers)
    _, err = run.communicate(timeout=60)
    assert run.returncode == status and message in err and "Traceback" not in err
    wait_for(lambda: not any(map(is_running, workers)), 30)
    assert 0 < study.resume() < 24


def test_a_disk_with_no_room_stops_the_run_cleanly(cli, study):
    """A limit on file size makes the writes fail part-way, as a full disk does."""
    cli(*study.words, "jobs=1", "shard=0", "shards=2")
    no_room = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600))}
    run = start(*study.words, "jobs=1", **no_room)
    _, err = run.communicate(timeout=60)
    assert run.returncode == 2 and "File too large" in err and "Traceback" not in err
    assert not list(study.out.rglob("*.tmp"))
    assert study.resume() == 12


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:50] + b"\xff\x00" + b[52:]]
)
def test_a_damaged_chunk_is_set_aside_and_redone(cli, study, damage):
    study.resume()
    chunk = min(study.out.glob("toy/chunks/*.parquet"))
    chunk.write_bytes(damage(chunk.read_bytes()))
    assert "12 missing" in (status := cli("status", study.out).out) and chunk.name in status
    assert study.resume() == 12
    assert chunk.with_suffix(".damaged").exists()


def test_a_damaged_manifest_costs_no_trial(refused, study):
    study.resume()
    (study.out / "toy/manifest.json").write_text('{"format"')
    assert "damaged" in refused("status", study.out)
    assert study.resume() == 0


def test_two_runs_into_one_folder_count_each_trial_once(study):
    study.gate.touch()
    runs = [start(*study.words, "jobs=1") for _ in range(2)]
    study.stalled(2)
    study.gate.unlink()
    for run in runs:
        finished(run)
    assert study.resume() == 0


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
    words = ["run", *SMALL, "experiment=prediction_tree", f"out={tmp_path / 'out'}"]
    runs = [start(*words, f"shard={k}", "shards=4", env=environment, cwd=install) for k in range(4)]
    assert sum("compiling" in finished(run) for run in runs) == 1
    assert {path: path.stat().st_mtime for path in install.rglob("*")} == before
    cli("report", tmp_path / "out", "--no-figures")
    cli(*words, f"out={tmp_path / 'clean'}")
    assert summary(tmp_path / "out", "prediction_tree") == summary(
        tmp_path / "clean", "prediction_tree"
    )


@pytest.mark.needs_setup
def test_slurm_names_a_cancelled_task_and_a_second_submission_finishes_it(study):
    words = [
        *study.words,
        "cluster=slurm",
        "shards=4",
        "cluster.cpus_per_task=1",
        "cluster.mem_gb=1",
    ]
    study.gate.touch()
    run = start(*words)
    job = wait_for(lambda: max(study.stalled(1).values()))
    shown = subprocess.check_output(["squeue", "-h", "-r", "-o", "%A %i"], text=True)
    task = dict(line.split() for line in shown.splitlines())[job]
    subprocess.run(["scancel", task], check=True)
    wait_for(lambda: task not in subprocess.check_output(["squeue", "-h", "-r"], text=True))
    study.gate.unlink()
    _, err = run.communicate(timeout=300)
    assert run.returncode == 2 and f"(task {task}) CANCELLED" in err, err
    assert "1 shard finished" in finished(start(*words))
    assert study.resume() == 0


@pytest.mark.needs_setup
def test_slurm_runs_the_cluster_example_and_explains_a_refusal(cli, tmp_path):
    words = ["run", "--config-dir", ROOT / "experiments/cluster_sweep", "experiment=alpha_sweep"]
    words += ["trials=4", "grid.n=[100]", "grid.distribution=[bathtub]", "figures=false"]
    on_slurm = [*words, "cluster=small_jobs", "shards=2", f"out={tmp_path / 'slurm'}"]
    status, _, err = cli(*on_slurm, "cluster.partition=nowhere")
    assert status == 2 and "invalid partition" in err.splitlines()[-1]
    assert cli(*on_slurm).status == cli(*words, "shards=1", "jobs=1", f"out={tmp_path}").status == 0
    assert summary(tmp_path / "slurm", "alpha_sweep") == summary(tmp_path, "alpha_sweep")
