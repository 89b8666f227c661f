"""Hydra's --multirun: one run for each combination of the swept values."""

import itertools
import os
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import hydra
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig

from ltrcsim.errors import InputError
from ltrcsim.runner import slurm
from ltrcsim.runner.local import finish, freeze, run_frozen
from ltrcsim.runner.prepare import Plan, prepare
from ltrcsim.study.config.compose import Request, gist, load_request
from ltrcsim.study.config.folders import CONFIG_GROUPS, options, use_config_dirs
from ltrcsim.study.config.overrides import hydra_text, parse_overrides
from ltrcsim.support.files import require_writable, safe_name
from ltrcsim.support.words import RESUME

_SHARE_A_FOLDER = ("experiment", "shard", "out")
_QUIET = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null"]


def run_sweep(arguments: Sequence[str], config_dirs: Sequence[str]) -> list[Request]:
    """Every run is planned here first, so a launcher's jobs never read a config."""
    overrides, folders = parse_overrides(arguments), use_config_dirs(config_dirs)
    of_hydra = [o for o in overrides if o.is_hydra_override()]
    requests = _requests([o for o in overrides if o not in of_hydra], folders)
    home = Path(os.path.commonpath([request.out for request in requests]))
    if (on_slurm := _slurm_options(of_hydra)) is not None:
        slurm.await_earlier(home)
    plans: list[tuple[Request, Plan]] = []
    parts: list[slurm.Part] = []
    for request in requests:  # the shards of one run share its plan
        whole = replace(request, shard=None)
        if (plan := next((plan for other, plan in plans if other == whole), None)) is None:
            plans.append((whole, plan := prepare(request)[0]))
        parts.append((plan, request.shard))
    if on_slurm is not None:
        slurm.submit_and_wait([(plan, k) for plan, k in parts if plan.backlog(k)], home, on_slurm)
    else:
        _launch(parts, home / ".multirun", folders, [str(o.input_line) for o in of_hydra])
    for plan, shard in parts:
        if not shard:
            finish(plan)
    return requests


def _requests(own: list[Override], folders: list[Path]) -> list[Request]:
    """Each run writes to out/<key=value,...>, if runs would otherwise clash."""
    apart = [o.is_sweep_override() and o.key_or_group not in _SHARE_A_FOLDER for o in own]
    runs = [list(run) for run in itertools.product(*(_choices(o, folders) for o in own))]
    requests = [load_request(run, folders) for run in runs]
    if requests[0].cluster is not None:
        raise InputError(
            "With --multirun, choose hydra/launcher=submitit_slurm instead of cluster=."
        )
    names = [",".join(itertools.compress(run, apart)) for run in runs]
    places = {(request.out, name) for request, name in zip(requests, names, strict=True)}
    if len(places) == len({out for out, _ in places}):
        return requests
    return [
        replace(r, out=r.out / safe_name(name)) for r, name in zip(requests, names, strict=True)
    ]


def _choices(override: Override, folders: list[Path]) -> list[str]:
    if not override.is_sweep_override():
        return [str(override.input_line)]
    if not override.is_discrete_sweep():
        raise InputError("A sweep must list its values, as a,b or range(first,end).")
    pattern: Any = override.value()
    if not hasattr(pattern, "filter"):
        values = list(override.sweep_string_iterator())
    elif override.key_or_group in CONFIG_GROUPS:
        values = pattern.filter(list(options(override.key_or_group, folders)))
    else:
        values = []
    if not values:
        raise InputError(f"{override.input_line} matches no config.")
    return [f"{override.get_key_element()}={value}" for value in values]


def _slurm_options(of_hydra: list[Override]) -> dict[str, Any] | None:
    """Hydra's own Slurm launcher waits for ever on a cancelled job, so ours takes its place."""
    if not any(
        o.key_or_group == "hydra/launcher" and o.value() == "submitit_slurm" for o in of_hydra
    ):
        return None
    found: dict[str, Any] = {}
    for override in (o for o in of_hydra if o.key_or_group.startswith("hydra.launcher.")):
        key, _, inner = override.key_or_group.removeprefix("hydra.launcher.").partition(".")
        found[key] = {**found.get(key, {}), inner: override.value()} if inner else override.value()
    return found


def _launch(parts: list[slurm.Part], home: Path, folders: list[Path], of_hydra: list[str]) -> None:
    """Sweep over the parts' numbers, and return when the launcher does."""
    require_writable(home)
    folder, calls, files = Path(tempfile.mkdtemp(dir=home)), [], dict[int, Path]()
    for plan, shard in parts:
        if id(plan) not in files:
            freeze(plan, files.setdefault(id(plan), folder / f"plan-{len(files)}.pickle"))
        calls.append((str(files[id(plan)]), shard))

    def task(config: DictConfig) -> None:
        run_frozen(*calls[config.number])

    numbers = ",".join(map(str, range(len(calls))))
    sweep = [f"+number={numbers}", f"hydra.sweep.dir={hydra_text(folder)}", *_QUIET]
    search = [f"--config-dir={path}" for path in folders[:1]]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise errors, for the command line to word
    usual, sys.argv = sys.argv, ["ltrcsim", "--multirun", *search, *sweep, *of_hydra]
    try:
        hydra.main(config_path=None, version_base="1.3")(task)()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each launcher has errors of its own, such as for a cancelled job
        raise InputError(
            f"Hydra cannot launch or finish the sweep: {gist(error)[:400]} {RESUME}"
        ) from error
    finally:
        sys.argv = usual
