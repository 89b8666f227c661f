"""Running a study, and reading its trials, from Python."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ltrcsim.analysis.replay import Replay, StoredTrial
from ltrcsim.analysis.results import Results, open_results
from ltrcsim.errors import InputError
from ltrcsim.runner.local import run_request
from ltrcsim.runner.pool import usable_cores
from ltrcsim.runner.slurm import run_on_slurm
from ltrcsim.store.trial_table import trial_frames
from ltrcsim.study.config.compose import Request, load_request
from ltrcsim.study.config.folders import CONFIG_GROUPS
from ltrcsim.study.config.overrides import hydra_value
from ltrcsim.study.protocols import describe
from ltrcsim.support.words import quoted, suggestion, tell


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
    _tell_what_is_stale(study.values())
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
        One row for each trial, method and outcome: the grid's columns, then those three, `value`
        and `error`; the fit's `warnings`, one a line, and `fit_seconds`; and the trial's
        `censoring_rate`. If an axis has one of these names, the trial's column begins with
        `trial_`. A method's first fit in each process loads its code, and has no time.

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
    results = study[experiment or next(iter(study))]
    _tell_what_is_stale([results])
    frames: list[pd.DataFrame] = []
    for setting in results.manifest.settings:
        frames += trial_frames(setting, results.records(setting))
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def replay(
    folder: str | Path,
    experiment: str | None = None,
    *,
    trial: int,
    method: str | None = None,
    config_dir: str | Path | None = None,
    **setting: Any,
) -> Replay:
    """Run one stored trial again. This runs the code that the run kept in the folder.

    Parameters
    ----------
    folder : str or Path
        A run's `out`, or one experiment's folder in it.
    experiment : str, optional
        Which experiment, if the folder holds several.
    trial : int
        Its number, from 0.
    method : str, optional
        The one method to fit. By default all are.
    config_dir : str or Path, optional
        A folder whose files are run as they are now, in place of the run's copies.
    **setting : any
        The value of each axis of the grid that has several.

    Returns
    -------
    Replay
        It has the samples `train` and `test`, and the fitted `models` by method. `values` and
        `stored` have each method's outcomes, now and as stored. `errors` has the exception of each
        method that failed.

    Examples
    --------
    >>> from ltrcsim import replay, run_study
    >>> grid = {"distribution": ["lognormal"], "n": [300], "censoring": ["light"]}
    >>> summary = run_study("recovery", trials=5, grid=grid, jobs=1, figures=False, out="out")
    >>> again = replay("out", trial=3, truncation=2)
    >>> again.train.X.shape, list(again.models)
    ((300, 6), ['ltrcit', 'ltrcart'])
    """
    keys = {name: str(value) for name, value in (setting | {"trial": trial}).items()}
    for name, choice in (("experiment", experiment), ("method", method)):
        if choice is not None:
            keys[name] = choice
    stored = StoredTrial(Path(folder), keys)
    with stored.runner([] if config_dir is None else [config_dir]) as runner:
        data = runner.trial(stored.number)
        has_test_set = hasattr(runner.generator, "test_sample")
        whole = Replay(data.train, data.test if has_test_set else None)
        for name in stored.methods:
            again = stored.run(runner, name)
            whole.values[name] = again.values
            whole.stored[name] = again.stored
            if again.model is not None:
                whole.models[name] = again.model
            if again.error is not None:
                whole.errors[name] = again.error
                tell(f"{name} failed: {describe(again.error)}")
            if again.differing:
                tell(again.difference_in_words(name))
    return whole


def _tell_what_is_stale(study: Iterable[Results]) -> None:
    for results in study:
        for notice in results.stale.notices:
            tell(f"{results.manifest.name}: {notice}")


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
