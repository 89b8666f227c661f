"""Handing several runs to a Hydra launcher. As a script, it starts a launch saved as JSON."""

import json
import os
import signal
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import hydra
from hydra.errors import HydraException
from omegaconf import DictConfig

from ltrcsim.errors import InputError
from ltrcsim.study.config import gist, load_request
from ltrcsim.study.overrides import hydra_text

_QUIET = ["hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null"]


@dataclass(frozen=True)
class Launch:
    """`runs` holds the overrides of each run, and `options` Hydra's own, such as its launcher."""

    runs: list[list[str]]
    config_dirs: list[str]
    folder: str
    options: list[str]

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=1)

    def start(self) -> None:
        """Sweep over the runs' numbers, and return when the launcher does."""

        def task(config: DictConfig) -> None:
            _run_one(self.runs[config.number], self.config_dirs)

        numbers = ",".join(map(str, range(len(self.runs))))
        sweep = [f"+number={numbers}", f"hydra.sweep.dir={hydra_text(self.folder)}", *_QUIET]
        search = [f"--config-dir={folder}" for folder in self.config_dirs[:1]]
        os.environ["HYDRA_FULL_ERROR"] = "1"  # raise errors, for the command line to word
        usual, sys.argv = sys.argv, ["ltrcsim", "--multirun", *search, *sweep, *self.options]
        try:
            hydra.main(config_path=None, version_base="1.3")(task)()
        except HydraException as error:
            raise InputError(f"Hydra cannot launch the sweep: {gist(error)}") from error
        finally:
            sys.argv = usual


def _run_one(arguments: Sequence[str], config_dirs: Sequence[str]) -> None:
    from ltrcsim.runner.local import run_request

    if "SUBMITIT_EXECUTOR" in os.environ:  # the store makes stopping safe, so let Slurm do it
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGUSR2, signal.SIG_IGN)
    run_request(replace(load_request(arguments, config_dirs), cluster=None))


if __name__ == "__main__":
    from ltrcsim.runner import launch  # so that jobs unpickle it by its importable name

    launch.Launch(**json.loads(Path(sys.argv[1]).read_bytes())).start()
