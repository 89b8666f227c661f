"""replay: run one trial of a stored experiment in this process."""

import traceback
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.analysis.results import Results, open_results
from ltrcsim.errors import InputError
from ltrcsim.generators.sample import Sample
from ltrcsim.io.csv_output import to_csv
from ltrcsim.store.chunks import Records
from ltrcsim.store.reuse import values_agree
from ltrcsim.study.folders import use_config_dirs
from ltrcsim.study.protocols import describe
from ltrcsim.study.setting import DATA, Setting
from ltrcsim.study.sources import Sources
from ltrcsim.study.trial import TrialRunner
from ltrcsim.support.files import write_atomically
from ltrcsim.support.words import listing, quoted, suggestion, tell
from ltrcsim.survival.columns import label


def main(options: Namespace) -> int:
    folders = use_config_dirs(options.config_dir)
    keys = dict(word.partition("=")[::2] for word in options.overrides)
    study = {name: r for name, r in open_results(options.folder).items() if r.manifest.settings}
    results = study[_choose("experiment", keys, list(study))]
    setting = _setting(results, keys)
    methods = (
        [_choose("method", keys, [*setting.methods])] if "method" in keys else [*setting.methods]
    )
    if not (number := keys.pop("trial", "")).isdecimal():
        raise InputError("Add trial=N, counting from 0.")
    if keys:
        raise InputError(f"Unknown keys: {quoted(keys)}. The grid has {quoted(results.axes)}.")
    if options.plot and len(methods) > 1:
        raise InputError(f"--plot draws one tree. Add method=NAME, one of {quoted(methods, 20)}.")

    chosen = [s for s in setting.measurements if s.method in methods and s.method != DATA]
    stored = {records[:2]: records for records in results.records(setting)}
    with Sources(folders=folders).in_use():  # the files as they are now, whatever was imported
        runner = TrialRunner(results.manifest.seed, setting, chosen)
        if options.test_data and not hasattr(runner.generator, "test_sample"):
            raise InputError("This generator has no test set.")
        print(f"{results.manifest.name} {setting} trial={number}")
        return max(_replay(runner, int(number), method, stored, options) for method in methods)


def _choose(key: str, keys: dict[str, str], choices: list[Any]) -> Any:
    """The choice that `keys` names, which may be left out if it is the only one."""
    by_text = {text: choice for choice in choices for text in (label(choice), str(choice))}
    if key not in keys and len(choices) == 1:
        return choices[0]
    if key not in keys:
        raise InputError(f"Add {key}=VALUE, one of {quoted(choices, 20) or 'the simulations run'}.")
    if (text := keys.pop(key)) not in by_text:
        raise InputError(f"The run has no {key}={text}. {suggestion(text, by_text)}")
    return by_text[text]


def _setting(results: Results, keys: dict[str, str]) -> Setting:
    values = {axis: _choose(axis, keys, known) for axis, known in results.manifest.grid.items()}
    return next(setting for setting in results.manifest.settings if setting.values == values)


def _replay(
    runner: TrialRunner,
    number: int,
    method: str,
    stored: dict[tuple[str, str], Records],
    options: Namespace,
) -> int:
    """Return 1 if the trial raises or differs. The data go first, so that they outlast either."""
    trial, model, differing = runner.trial(number), None, []
    try:
        for path, part in ((options.data, "train"), (options.test_data, "test")):
            if path:
                _export(getattr(trial, part), path)
        model = runner.fit(trial, method)
        print(f"\n{method}\n{model.to_text() if hasattr(model, 'to_text') else model}")
        for measurement in (m for m in runner.measurements if m.method == method):
            value = runner.measure(trial, measurement, model)
            parts = value.items() if isinstance(value, dict) else [("", value)]
            for name, now in ((f"{measurement.outcome}.{k}".rstrip("."), v) for k, v in parts):
                then = _stored(stored.get((method, name)), number)
                shown = f"{then:.10g}" if isinstance(then, float) else then or "nothing"
                print(f"{name} = {now:.10g} (stored: {shown})")
                if then is not None and np.isfinite(now) and not values_agree(then, now):
                    differing.append(name)
    except Exception as error:
        if isinstance(error, OSError) and error.filename in map(
            str, (options.data, options.test_data)
        ):
            raise
        print(f"\n{method} failed: {describe(error)}", flush=True)
        traceback.print_exc()
        return 1
    if options.plot:
        from ltrcsim.plots.tree import save_tree_plot

        save_tree_plot(model, options.plot, title=f"{method}, trial {number}")
    if differing:
        tell(
            f"{method}'s {listing(differing)} differs from the stored trial: its code, a library "
            "or a data file has changed, or it has randomness of its own."
        )
    return 1 if differing else 0


def _stored(records: Records | None, number: int) -> float | str | None:
    """The trial's value or error, if it has either."""
    if records is None or number not in records.trial:
        return None
    return records.errors.get(number) or float(records.value[records.trial.searchsorted(number)])


def _export(sample: Sample, path: Path) -> None:
    covariates = pd.DataFrame(sample.X).set_axis(sample.covariate_names, axis=1)
    follow_up = pd.DataFrame(sample.y).astype({"event": int})
    rows = pd.concat([follow_up, covariates.reset_index(drop=True)], axis=1)
    write_atomically(path, to_csv(rows, digits=None))
