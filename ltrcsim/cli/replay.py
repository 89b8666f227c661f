"""replay: run one trial of a stored experiment in this process."""

import traceback
from argparse import Namespace

import numpy as np

from ltrcsim.analysis.results import open_results
from ltrcsim.cli.trials import chosen, chosen_setting, export
from ltrcsim.errors import InputError, NotOfferedError
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.store.chunks import Records
from ltrcsim.store.config_dirs import noted_config_dirs
from ltrcsim.store.reuse import values_agree
from ltrcsim.study.config.folders import use_config_dirs
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.protocols import describe
from ltrcsim.study.setting import DATA
from ltrcsim.study.trial import TrialRunner
from ltrcsim.support.words import listing, quoted, tell


def main(options: Namespace) -> int:
    folders = use_config_dirs(options.config_dir)
    keys = dict(word.partition("=")[::2] for word in options.overrides)
    study = {name: r for name, r in open_results(options.folder).items() if r.manifest.settings}
    results = study[chosen("experiment", keys, list(study))]
    if not folders and (noted := noted_config_dirs(results.folder)):
        words = " ".join(f"--config-dir {path}" for path in noted)
        tell(f"If the run's own code or files are not found, add: {words}")
    setting = chosen_setting(results.manifest, keys)
    methods = (
        [chosen("method", keys, [*setting.methods])] if "method" in keys else [*setting.methods]
    )
    if not (number := keys.pop("trial", "")).isdecimal():
        raise InputError("Add trial=N, counting from 0.")
    if keys:
        raise InputError(f"Unknown keys: {quoted(keys)}. The grid has {quoted(results.axes)}.")
    if options.plot and len(methods) > 1:
        raise InputError(f"--plot draws one tree. Add method=NAME, one of {quoted(methods, 20)}.")

    wanted = [s for s in setting.measurements if s.method in methods and s.method != DATA]
    stored = {records[:2]: records for records in results.records(setting)}
    with Sources(folders=folders).in_use():  # the files as they are now, whatever was imported
        runner = TrialRunner(results.manifest.seed, setting, wanted)
        if options.test_data and not hasattr(runner.generator, "test_sample"):
            raise InputError("This generator has no test set.")
        print(f"{results.manifest.name} {setting} trial={number}")
        return max(_replay(runner, int(number), method, stored, options) for method in methods)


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
                export(getattr(trial, part), path)
        model = runner.fit(trial, method)
        print(f"\n{method}\n{as_fitted(model).to_text()}")
        for measurement in (m for m in runner.measurements if m.method == method):
            try:
                value = runner.measure(trial, measurement, model)
            except NotOfferedError as reason:
                print(f"{measurement.outcome} is left empty: {reason}")
                continue
            parts = value.items() if isinstance(value, dict) else [("", value)]
            for name, now in ((f"{measurement.outcome}.{k}".rstrip("."), v) for k, v in parts):
                then = _stored(stored.get((method, name)), number)
                shown = f"{then:.10g}" if isinstance(then, float) else then or "nothing"
                print(f"{name} = {now:.10g} (stored: {shown})")
                if then is not None and np.isfinite(now) and not values_agree(then, now):
                    differing.append(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, OSError) and error.filename in map(
            str, (options.data, options.test_data)
        ):
            raise
        print(f"\n{method} failed: {describe(error)}", flush=True)
        traceback.print_exc()
        return 1
    if options.plot:
        from ltrcsim.plots.style import save_new_figure
        from ltrcsim.plots.tree import plot_tree

        title = f"{method}, trial {number}"
        save_new_figure(options.plot, lambda figure: plot_tree(model, title=title, figure=figure))
    if differing:
        tell(
            f"{method}'s {listing(differing)} differs from the stored trial: its code, a library "
            "or a data file has changed, or it has randomness of its own. If an earlier release "
            "stored it, the changelog lists the results that changed."
        )
    return 1 if differing else 0


def _stored(records: Records | None, number: int) -> float | str | None:
    """The trial's value or error, if it has either."""
    if records is None or number not in records.trial:
        return None
    return records.errors.get(number) or float(records.value[records.trial.searchsorted(number)])
