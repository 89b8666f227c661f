"""On a real Slurm, as an ordinary user: .ci/slurm runs these. Its MaxArraySize is 4."""

import os
import subprocess

import pytest
from helpers import ROOT, finished, start, summary, wait_for, write_study
from with_r import DESIGN, DRAW, is_running, needs_r, noting_its_process, processes, r, stalling_at

pytestmark = pytest.mark.slurm
SMALL_JOBS = ["cluster=slurm", "cluster.cpus_per_task=1", "cluster.mem_gb=1"]


def queue(form="%i"):
    return subprocess.check_output(["squeue", "--all", "-h", "-r", "-o", form], text=True).split()


def test_these_tests_do_not_run_as_root():
    assert os.geteuid() != 0


def test_slurm_names_a_cancelled_task_and_a_second_submission_finishes_it(gated):
    words = [
        *gated.words,
        "cluster=slurm",
        "shards=4",
        "cluster.cpus_per_task=1",
        "cluster.mem_gb=1",
    ]
    gated.gate.touch()
    run = start(*words)
    job = wait_for(lambda: max(gated.stalled(1).values()))
    shown = subprocess.check_output(["squeue", "-h", "-r", "-o", "%A %i"], text=True)
    task = dict(line.split() for line in shown.splitlines())[job]
    subprocess.run(["scancel", task], check=True)
    wait_for(lambda: task not in subprocess.check_output(["squeue", "-h", "-r"], text=True))
    gated.gate.unlink()
    _, err = run.communicate(timeout=300)
    assert run.returncode == 2 and f"(task {task}) CANCELLED" in err, err
    assert "1 shard finished" in finished(start(*words))
    assert gated.resume() == 0


def test_few_trials_are_divided_by_their_timings_and_a_fit_is_limited(cli, plug_ins, tmp_path):
    words = ["run", "--config-dir", plug_ins, "experiment=toy", "trials=4", "timeout=2"]
    words.append("+methods.wild={_target_:costly.Hangs,how:compiled,above:1.7}")
    (plug_ins / "hang").touch()
    done = cli(*words, *SMALL_JOBS, "shards=3", f"out={tmp_path / 'slurm'}")
    assert done.status == 0 and "timed to balance them" in done.err
    assert "TimeLimitError" in cli("status", tmp_path / "slurm").out
    cli(*words, "jobs=1", f"out={tmp_path / 'here'}")
    assert summary(tmp_path / "slurm", "toy") == summary(tmp_path / "here", "toy")


def test_one_submission_meets_a_target_mcse(cli, toy, plug_ins, tmp_path):
    words = ["trials=5000", "target_mcse={estimate:0.005}"]
    toy(*words, *SMALL_JOBS, "shards=3")
    toy(*words, f"out={tmp_path / 'here'}")
    assert summary(tmp_path / "out", "toy") == summary(tmp_path / "here", "toy")


def test_slurm_runs_the_cluster_example_and_explains_a_refusal(cli, tmp_path):
    words = ["run", "--config-dir", ROOT / "experiments/cluster_sweep", "experiment=alpha_sweep"]
    words += ["trials=4", "grid.n=[100]", "grid.distribution=[bathtub]", "figures=false"]
    on_slurm = [*words, "cluster=small_jobs", "shards=2", f"out={tmp_path / 'slurm'}"]
    status, _, err = cli(*on_slurm, "cluster.partition=nowhere")
    assert status == 2 and "invalid partition" in err.splitlines()[-1]
    assert cli(*on_slurm).status == cli(*words, "shards=1", "jobs=1", f"out={tmp_path}").status == 0
    assert summary(tmp_path / "slurm", "alpha_sweep") == summary(tmp_path, "alpha_sweep")


def test_held_tasks_are_named_found_again_and_run_what_was_submitted(
    cli, gated, plug_ins, monkeypatch
):
    words = [*gated.words, *SMALL_JOBS, "shards=2", "cluster.partition=hidden"]
    monkeypatch.setenv("SQUEUE_PARTITION", "main")
    for _ in range(2):
        status, _, err = cli(*words, "+cluster.additional_parameters.hold=true")
        assert status == 2 and "(JobHeldUser)" in err
    monkeypatch.delenv("SQUEUE_PARTITION")
    held = queue()
    assert len(held) == 2
    edits = {
        plug_ins / "experiment/toy.yaml": ("1.0", "5.0"),
        plug_ins / "toy_constants.py": ("0.0", "9.0"),
    }
    originals = {path: path.read_text() for path in edits}
    for path, change in edits.items():
        path.write_text(originals[path].replace(*change))
    subprocess.run(["scontrol", "release", ",".join(held)], check=True)
    wait_for(lambda: not queue())
    for path, text in originals.items():
        path.write_text(text)
    assert gated.resume() == 0


def test_shards_beyond_the_array_limit_run_with_their_setup_and_cpus(cli, gated, tmp_path):
    setup = f"+cluster.setup=['touch {tmp_path}/job-${{SLURM_JOB_ID}}']"
    assert "5 shards finished" in cli(*gated.words, *SMALL_JOBS, "shards=5", setup).err
    assert len(list(tmp_path.glob("job-[0-9]*"))) == 5 and gated.resume() == 0
    assert all(
        "--cpus-per-task=1 " in path.read_text().splitlines()[-1]
        for path in gated.out.rglob("*.sh")
    )


def test_a_cancelled_multirun_job_is_named(gated):
    gated.gate.touch()
    run = start(
        *gated.words, "-m", "hydra/launcher=submitit_slurm", "hydra.launcher.mem_gb=1", "jobs=1"
    )
    gated.stalled(1)
    (job,) = queue()
    subprocess.run(["scancel", job], check=True)
    _, err = run.communicate(timeout=120)
    assert run.returncode == 2 and f"(task {job}) CANCELLED" in err and "Traceback" not in err


@needs_r
def test_a_cancelled_task_leaves_no_r_and_a_second_submission_finishes(cli, tmp_path):
    gate, waiting = tmp_path / "gate", tmp_path / "waiting"
    method = r(
        noting_its_process(tmp_path, f"{stalling_at(gate, waiting)}; u <- f(u)"), source="f.R"
    )
    words = write_study(
        tmp_path, trials=25, generator=DESIGN, methods={"m": method}, estimands=DRAW
    )
    (tmp_path / "mine/f.R").write_text("f <- function(u) 2 * u")
    gate.touch()
    run = start(*words, *SMALL_JOBS, "shards=2")
    wait_for(waiting.exists)
    subprocess.run(["scancel", *queue()], check=True)
    assert "CANCELLED" in run.communicate(timeout=120)[1]
    wait_for(lambda: not any(map(is_running, processes(tmp_path))), 10)
    gate.unlink()
    finished(start(*words, *SMALL_JOBS, "shards=2"))
    assert not any(map(is_running, processes(tmp_path)))
    assert cli(*words, "jobs=1", f"out={tmp_path / 'here'}").status == 0
    assert summary(tmp_path / "out", "mine") == summary(tmp_path / "here", "mine")
