"""sample: one trial's data, to look at before a run."""

import inspect
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.cli.trials import export
from ltrcsim.errors import InputError
from ltrcsim.generators.sample import Sample
from ltrcsim.plots.sample import draw_sample
from ltrcsim.plots.style import save_new_figure
from ltrcsim.runner.plan import plan_experiment
from ltrcsim.store.lookup import chosen
from ltrcsim.store.manifest import Manifest
from ltrcsim.study.config.compose import load_request
from ltrcsim.study.config.grid import checked_grid
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.protocols import describe
from ltrcsim.study.setting import Setting, describe_values
from ltrcsim.study.trial import TrialRunner
from ltrcsim.support.words import counted, listing, quoted, tell
from ltrcsim.survival.target import causes_of

_TRUE_SUBJECTS = 100_000


def main(options: Namespace) -> None:
    words = {word.partition("=")[0]: word for word in options.overrides}
    number = words.pop("trial", "=0").partition("=")[2]
    if not number.isdecimal():
        raise InputError("trial must be a whole number, counting from 0.")
    figure = options.plot or options.out.with_suffix(".png")
    if figure == options.out:
        raise InputError("--out names the CSV file, and --plot the figure.")
    if not options.plot and figure.exists() and b"Creator\0ltrcsim" not in figure.read_bytes():
        raise InputError(f"{figure} is in the way. Name a file for the figure with --plot.")
    name, keys, overrides = _experiment(words, options.config_dir)
    request = load_request(overrides, options.config_dir)
    sources = Sources(folders=request.config_dirs)
    with sources.in_use():
        manifest = plan_experiment(name, request.experiments[name], request.config_dirs, sources)
        setting = _first_setting(manifest, keys)
        runner = TrialRunner(manifest.seed, setting, [])
        try:
            sample, truth = runner.trial(int(number)).train, _truth(runner.generator)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"The generator failed. {describe(error)}") from error
    columns = export(sample, options.out)
    times = np.linspace(sample.y["start"].min(), sample.y["stop"].max(), 401)[:-1]
    states = getattr(runner.generator, "states_over_time", lambda *_: None)(sample, times)
    print(
        f"{name} {setting} trial={number}",
        _shares(sample),
        *_details(sample, setting, states),
        sep="\n",
    )
    save_new_figure(figure, partial(draw_sample, sample.y, truth, states, f"{name}: {setting}"))
    tell(f"Wrote {options.out} and {figure}. To fit the data, give fit {columns}")


def _experiment(
    words: dict[str, str], config_dirs: list[str]
) -> tuple[str, dict[str, str], list[str]]:
    """The experiment's name, the values of its axes, and the words that are overrides."""
    plain = [word for key, word in words.items() if key == "experiment" or "grid." in key]
    experiments = load_request(plain, config_dirs).experiments
    if len(experiments) > 1:
        raise InputError(f"Name one experiment of this suite: {quoted(experiments, 20)}.")
    ((name, config),) = experiments.items()
    axes = checked_grid(config)
    keys = {key: word.partition("=")[2] for key, word in words.items() if key in axes}
    return name, keys, [word for key, word in words.items() if key not in axes]


def _first_setting(manifest: Manifest, keys: dict[str, str]) -> Setting:
    """The first that has the values named."""
    wanted = {axis: chosen(axis, dict(keys), manifest.grid[axis]) for axis in keys}
    for setting in manifest.settings:
        if wanted.items() <= setting.values.items():
            return setting
    raise InputError(f"exclude leaves out {describe_values(wanted)}. To see it, add 'exclude=[]'.")


def _truth(generator: Any) -> np.ndarray | None:
    """The follow-up of many subjects from time 0, if the generator can give them."""
    rng = np.random.default_rng(0)
    if not hasattr(generator, "test_sample"):
        return None
    if "n" in inspect.signature(generator.test_sample).parameters:
        return generator.test_sample(rng, n=_TRUE_SUBJECTS).y
    first = generator.test_sample(rng)
    if first.given is not None:  # its test subjects are a selection
        return None
    more = (generator.test_sample(rng).y for _ in range(min(_TRUE_SUBJECTS // len(first.y), 2000)))
    return np.concatenate([first.y, *more])


def _shares(sample: Sample) -> str:
    subjects = sample.subjects or len(sample.y)
    by_cause = [
        f"{len(set(sample.cohort.subjects[sample.y['causes'][k]])) / subjects:.1%} fail of {k}"
        for k in causes_of(sample.y)
    ]
    censored = "are censored" if sample.state is None else "have no transition"
    return (
        f"{counted(subjects, 'subject')} in {counted(len(sample.y), 'row')}. "
        f"Truncated: {sample.truncation_rate:.1%} of those drawn.\n"
        f"Of those seen, {sample.censoring_rate:.1%} {censored} and "
        f"{listing(by_cause, 20) or f'{1 - sample.censoring_rate:.1%} have the event'}."
    )


def _details(sample: Sample, setting: Setting, states: pd.DataFrame | None) -> Iterator[str]:
    if setting.constants:
        yield f"Solved: {describe_values(setting.constants)}."
    gaps = pd.DataFrame(sample.X).set_axis(sample.covariate_names, axis=1).isna().mean()
    if gaps.any():
        shares = (f"{name} {share:.1%}" for name, share in gaps[gaps > 0].items())
        yield f"Missing: {listing(shares, 20)}."
    if states is not None:
        shown = states[::80].rename("{:.3g}".format).rename_axis(columns="time")
        yield f"The numbers seen in each state\n{shown.to_string()}"
