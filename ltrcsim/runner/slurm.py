"""Submitting a run's unfinished shards as one Slurm job array, and waiting for it."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from ltrcsim._files import require_writable, write_atomically
from ltrcsim._words import RESUME, counted, listing, tell
from ltrcsim.errors import InputError
from ltrcsim.runner.launch import Launch
from ltrcsim.runner.local import finish, prepare
from ltrcsim.runner.tasks import find_backlog
from ltrcsim.store.chunks import Store
from ltrcsim.study.config import Request
from ltrcsim.study.overrides import hydra_text, hydra_value

_ENDED = {"COMPLETED", "CANCELLED", "TIMEOUT", "FAILED", "OUT_OF_MEMORY", "NODE_FAIL"}
_ENDED |= {"PREEMPTED", "BOOT_FAIL", "DEADLINE"}
_LONGEST_PAUSE = 30.0  # seconds; squeue forgets a job five minutes after it ends
_MOST_SILENT_POLLS = 10


def run_on_slurm(request: Request, arguments: Sequence[str], config_dirs: Sequence[str]) -> None:
    """The store decides whether a shard is done. Slurm's states only explain why not."""
    if find_spec("submitit") is None:
        raise InputError("cluster=slurm needs the slurm extra: pip install '.[slurm]' in a clone.")
    if not (shutil.which("sbatch") and shutil.which("squeue")):
        raise InputError("cluster=slurm needs sbatch and squeue, which are not on the PATH.")
    logs = request.out.resolve() / ".slurm"
    _wait(_jobs_in(logs, "*/jobs"), "An earlier submission to this folder")
    manifests, tasks, _ = prepare(request)
    if shards := sorted({task.shard for task in tasks}):
        require_writable(logs)
        folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=logs))
        shared = [*arguments, f"out={hydra_text(request.out.resolve())}"]
        runs = [[*shared, f"shard={shard}"] for shard in shards]
        folders = [str(Path(path).resolve()) for path in config_dirs]
        jobs = _submit(Launch(runs, folders, str(folder), _launcher_options(request, folder)))
        states = _wait(jobs, f"Slurm job {_array_of(jobs[0])}")
        unfinished = {
            task.shard
            for place, manifest in manifests.items()
            if manifest.settings
            for task in find_backlog(manifest, place, Store(place), request.shards).tasks
        }
        if stopped := [
            f"shard {shard} (task {job}) {states.get(job, 'ENDED')}"
            for shard, job in zip(shards, jobs, strict=True)
            if shard in unfinished
        ]:
            raise InputError(
                f"Unfinished: {listing(stopped, 50)}. {RESUME} Logs: {folder / 'jobs'}"
            )
        tell(f"Slurm job {_array_of(jobs[0])} has ended: {counted(len(shards), 'shard')} finished.")
    finish(manifests)


def _launcher_options(request: Request, folder: Path) -> list[str]:
    # submitit takes its warning signal's delay off the time limit, and we need no warning.
    settings = {"name": "ltrcsim", "signal_delay_s": 0, **(request.cluster or {})}
    settings["submitit_folder"] = folder / "jobs" / "%j"
    extra = settings.pop("additional_parameters", {})
    return [
        "hydra/launcher=submitit_slurm",
        *(f"hydra.launcher.{key}={hydra_value(value)}" for key, value in settings.items()),
        *(f"+hydra.launcher.additional_parameters.{k}={hydra_value(v)}" for k, v in extra.items()),
    ]


def _jobs_in(folder: Path, pattern: str) -> list[str]:
    """The ids of the submitted tasks, in the array's order."""
    jobs = [path.parent.name for path in folder.glob(f"{pattern}/*/*_submitted.pkl")]
    return sorted(jobs, key=lambda job: (len(job), job))


def _array_of(job: str) -> str:
    return job.partition("_")[0]


def _submit(launch: Launch) -> list[str]:
    """Submit from a child process and then end it: submitit would wait for ever on a cancel."""
    folder = Path(launch.folder)
    write_atomically(folder / "launch.json", launch.to_json())
    command = [sys.executable, "-m", "ltrcsim.runner.launch", str(folder / "launch.json")]
    with open(folder / "launch.log", "w") as log:
        child = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        while child.poll() is None and len(_jobs_in(folder, "jobs")) < len(launch.runs):
            time.sleep(0.1)
    finally:
        child.kill()
        child.wait()
    if len(jobs := _jobs_in(folder, "jobs")) < len(launch.runs):
        lines = (folder / "launch.log").read_text(errors="replace").splitlines()
        causes = [line for line in lines if "Error" in line or "Exception" in line][-1:]
        causes = [line for line in lines if line.startswith("sbatch:")] or causes
        raise InputError(f"The submission failed: {' '.join(causes)} See {folder / 'launch.log'}")
    return jobs


def _states(jobs: list[str]) -> dict[str, str] | None:
    """What squeue still knows of the jobs, or None if it does not answer."""
    command = ["squeue", "-h", "-r", "-t", "all", "--me", "-o", "%i %T"]
    answer = subprocess.run(command, capture_output=True, text=True, check=False)
    if answer.returncode:
        return None
    known = dict(line.split()[:2] for line in answer.stdout.splitlines() if " " in line)
    return {job: known[job] for job in jobs if job in known}


def _wait(jobs: list[str], name: str) -> dict[str, str]:
    """Return each job's last known state, once none is pending or running."""
    last: dict[str, str] = {}
    pause, silent, active = 0.5, 0, -1
    while jobs:
        states = _states(jobs)
        silent = silent + 1 if states is None else 0
        if silent == _MOST_SILENT_POLLS:
            raise InputError(f"squeue does not answer. {name} may still be running.")
        if states is not None:
            last |= states
            if not (still := sum(state not in _ENDED for state in states.values())):
                break
            if still != active:
                tell(f"{name}: {counted(still, 'task')} pending or running. Ctrl-C leaves them so.")
            active = still
        time.sleep(pause)
        pause = min(pause * 1.1, _LONGEST_PAUSE)
    return last
