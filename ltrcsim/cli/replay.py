"""replay: run one trial of a stored experiment in this process."""

import re
import traceback
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ltrcsim.analysis.replay import MethodReplay, StoredTrial
from ltrcsim.cli.trials import export
from ltrcsim.errors import InputError
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.study.methods.r_fitted import RIncidenceModel, RModel, RSurvivalModel
from ltrcsim.study.protocols import describe
from ltrcsim.study.r.process import close_processes
from ltrcsim.study.trial import TrialRunner
from ltrcsim.support.words import quoted, tell


def main(options: Namespace) -> int:
    """Return 1 if the trial raises or differs."""
    keys = dict(word.partition("=")[::2] for word in options.overrides)
    stored = StoredTrial(options.folder, keys)
    if options.plot and len(stored.methods) > 1:
        methods = quoted(stored.methods, 20)
        raise InputError(f"--plot draws one tree. Add method=NAME, one of {methods}.")
    for name in ("data", "test_data", "plot"):  # the trial may run in the run's own folder
        if getattr(options, name):
            setattr(options, name, Path(getattr(options, name)).absolute())
    try:
        with stored.runner(options.config_dir) as runner:
            if options.test_data and not hasattr(runner.generator, "test_sample"):
                raise InputError("This generator has no test set.")
            print(f"{stored.results.manifest.name} {stored.setting} trial={stored.number}")
            if not _write_data(runner, stored.number, options):  # first, so that they outlast a fit
                return 1
            return max(_replay(stored, runner, method, options) for method in stored.methods)
    finally:
        close_processes()


def _write_data(runner: TrialRunner, number: int, options: Namespace) -> bool:
    """Return whether the generator gave them."""
    for path, part in ((options.data, "train"), (options.test_data, "test")):
        if path:
            try:
                sample = getattr(runner.trial(number), part)
            except (Exception, SystemExit) as error:
                _print_failure("The generator", error)
                return False
            export(sample, path)
    return True


def _replay(stored: StoredTrial, runner: TrialRunner, method: str, options: Namespace) -> int:
    replay = stored.run(runner, method)
    try:
        _print_results(method, replay)
    except Exception as error:  # a plug-in's to_text may fail
        replay.error = replay.error or error
    if replay.error is not None:
        _print_failure(method, replay.error)
        return 1
    if options.plot:
        from ltrcsim.plots.style import save_new_figure
        from ltrcsim.plots.tree import plot_tree

        title = f"{method}, trial {stored.number}"
        save_new_figure(
            options.plot, lambda figure: plot_tree(replay.model, title=title, figure=figure)
        )
    if replay.differing:
        tell(replay.difference_in_words(method))
        return 1
    return 0


def _print_results(method: str, replay: MethodReplay) -> None:
    if replay.model is not None:
        text = as_fitted(replay.model).to_text()
        if re.fullmatch(r"<.* object at 0x\w+>", text):  # it has no text of its own
            text = "\n".join(_what_it_holds(replay.model))
        print(f"\n{method}\n{text}")
    for outcome, now in replay.values.items():
        then = replay.stored[outcome]
        shown = f"{then:.10g}" if isinstance(then, float) else then or "nothing"
        print(f"{outcome} = {now:.10g} (stored: {shown})")
    for outcome, reason in replay.left_empty.items():
        print(f"{outcome} is left empty: {reason}")


def _what_it_holds(model: Any) -> Iterator[str]:
    is_from_r = isinstance(model, RModel | RSurvivalModel | RIncidenceModel)
    yield "A model fitted in R" if is_from_r else f"A fitted {type(model).__name__}"
    for member in ("term_names_", "coef_", "standard_errors_", "estimates_", "p_value_"):
        value = getattr(model, member, None)
        if value is not None:
            shown = np.array2string(value, precision=4) if isinstance(value, np.ndarray) else value
            yield f"  {member}: {shown}"


def _print_failure(part: str, error: BaseException) -> None:
    print(f"\n{part} failed: {describe(error)}", flush=True)
    traceback.print_exception(error)
