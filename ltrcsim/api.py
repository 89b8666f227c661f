"""Running a study, and reading its trials, from Python."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ltrcsim.analysis.results import open_results
from ltrcsim.errors import InputError
from ltrcsim.runner.local import run_request
from ltrcsim.runner.pool import usable_cores
from ltrcsim.runner.slurm import run_on_slurm
from ltrcsim.study.config.compose import Request, load_request
from ltrcsim.study.config.folders import CONFIG_GROUPS
from ltrcsim.study.config.overrides import hydra_value
from ltrcsim.support.words import quoted, suggestion


def run_study(
    experiment: str, *overrides: str, config_dir: str | Path | None = None, **values: Any
) -> pd.DataFrame:
    """Run an experiment and write its report, as `python -m ltrcsim run` does.

    Parameters
    ----------
    experiment : str
        The name of an experiment, shipped or in `config_dir`.
    *overrides : str
        Overrides as on the command line, such as "trials=100".
    config_dir : str or Path, optional
        A folder of your own configs and their Python files.
    **values : any
        Overrides as keywords. A dict sets the keys inside it.

    Returns
    -------
    DataFrame
        The mean and Monte Carlo error of each outcome, by setting and method. For a suite of
        experiments it also has the column `experiment`.

    Examples
    --------
    >>> from ltrcsim import run_study
    >>> grid = {"distribution": ["lognormal"], "n": [300], "censoring": ["light"]}
    >>> summary = run_study("recovery", trials=5, grid=grid, jobs=1, figures=False, out="out")
    >>> summary.shape
    (6, 10)
    """
    from ltrcsim.report.build import build_report

    arguments = [f"experiment={experiment}", *overrides, *_as_overrides(values)]
    request = run_arguments(arguments, [] if config_dir is None else [str(config_dir)])
    if request.shard is None:
        study = build_report(request.out, usable_cores(request.jobs), request.figures).study
    else:
        study = open_results(request.out)
    summaries = {name: study[name].summary for name in request.experiments if name in study}
    if len(request.experiments) == 1:
        return next(iter(summaries.values()), pd.DataFrame())
    return pd.concat(summaries, names=["experiment"]).reset_index(0).reset_index(drop=True)


def load_trials(folder: str | Path, experiment: str | None = None) -> pd.DataFrame:
    """Read every stored trial of an experiment. This never runs code from the folder.

    Parameters
    ----------
    folder : str or Path
        A run's `out`, or one experiment's folder in it.
    experiment : str, optional
        Which experiment, if the folder holds several.

    Returns
    -------
    DataFrame
        One row for each trial, method and outcome: the grid's columns, then those three, value and
        error.

    Examples
    --------
    >>> from ltrcsim import load_trials, run_study
    >>> grid = {"distribution": ["lognormal"], "n": [300], "censoring": ["light"]}
    >>> summary = run_study("recovery", trials=5, grid=grid, jobs=1, figures=False, out="out")
    >>> len(load_trials("out"))
    30
    """
    study = {n: r for n, r in open_results(Path(folder)).items() if r.manifest.settings}
    if not study:
        raise InputError(f"{folder} holds no simulation.")
    if experiment is None and len(study) > 1:
        raise InputError(f"{folder} holds {quoted(study, 20)}. Name one as the experiment.")
    if experiment is not None and experiment not in study:
        raise InputError(f"{folder} holds no {experiment!r}. {suggestion(experiment, study)}")
    frames = list(study[experiment or next(iter(study))].trial_frames())
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def run_arguments(arguments: Sequence[str], config_dirs: Sequence[str]) -> Request:
    """Run the trials that some overrides ask for, here or on the cluster that they name."""
    request = load_request(arguments, config_dirs)
    if request.cluster is None:
        run_request(request)
    else:
        run_on_slurm(request)
    return request


def _as_overrides(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _as_overrides(value, f"{prefix}{key}.")
        elif not prefix and key in CONFIG_GROUPS:  # an option's name takes no quotes
            yield f"{key}={hydra_value(value).replace(chr(34), '')}"
        else:
            yield f"{prefix}{key}={hydra_value(value)}"
