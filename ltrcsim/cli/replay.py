"""replay: run one trial of a stored experiment in this process."""

import traceback
from argparse import Namespace

from ltrcsim.analysis.replay import MethodReplay, StoredTrial
from ltrcsim.cli.trials import export
from ltrcsim.errors import InputError
from ltrcsim.models.fitted.adapters import as_fitted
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
        print(f"\n{method}\n{as_fitted(replay.model).to_text()}")
    for outcome, now in replay.values.items():
        then = replay.stored[outcome]
        shown = f"{then:.10g}" if isinstance(then, float) else then or "nothing"
        print(f"{outcome} = {now:.10g} (stored: {shown})")
    for outcome, reason in replay.left_empty.items():
        print(f"{outcome} is left empty: {reason}")


def _print_failure(part: str, error: BaseException) -> None:
    print(f"\n{part} failed: {describe(error)}", flush=True)
    traceback.print_exception(error)
