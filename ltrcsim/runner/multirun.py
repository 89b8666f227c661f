"""Hydra's --multirun: one run for each combination of the swept values."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from hydra.core.override_parser.types import Override

from ltrcsim._files import require_writable, safe_name
from ltrcsim.errors import InputError
from ltrcsim.runner.launch import Launch
from ltrcsim.study.config import Request, load_request
from ltrcsim.study.overrides import hydra_text, parse_overrides

_SHARE_A_FOLDER = ("experiment", "shard", "out")


def run_sweep(arguments: Sequence[str], config_dirs: Sequence[str]) -> list[Request]:
    """Each run writes to out/<key=value,...>, if runs would otherwise clash."""
    overrides = parse_overrides(arguments)
    of_hydra = [o for o in overrides if o.is_hydra_override()]
    own = [o for o in overrides if o not in of_hydra]
    if any(o.is_sweep_override() and not o.is_discrete_sweep() for o in own):
        raise InputError("A sweep must list its values, as a,b or range(first,end).")
    apart = [o.is_sweep_override() and o.key_or_group not in _SHARE_A_FOLDER for o in own]
    runs = [list(run) for run in itertools.product(*map(_choices, own))]
    requests = [load_request(run, config_dirs) for run in runs]
    if requests[0].cluster is not None:
        raise InputError(
            "With --multirun, choose hydra/launcher=submitit_slurm instead of cluster=."
        )
    folder = requests[0].out / ".multirun"
    names = [",".join(itertools.compress(run, apart)) for run in runs]
    places = {(request.out, name) for request, name in zip(requests, names, strict=True)}
    if len(places) > len({out for out, _ in places}):
        for run, request, name in zip(runs, requests, names, strict=True):
            run.append(f"out={hydra_text(request.out / safe_name(name))}")
    require_writable(folder)
    folders = [str(Path(path).resolve()) for path in config_dirs]
    Launch(runs, folders, str(folder), [str(o.input_line) for o in of_hydra]).start()
    return [load_request(run, config_dirs) for run in runs]


def _choices(override: Override) -> list[str]:
    if not override.is_sweep_override():
        return [str(override.input_line)]
    return [f"{override.get_key_element()}={value}" for value in override.sweep_string_iterator()]
