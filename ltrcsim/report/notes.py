"""The sentences under a table. Each speaks of that table's cells alone."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from ltrcsim.analysis.results import Results
from ltrcsim.report.labels import Labels
from ltrcsim.report.numbers import MARK, with_error
from ltrcsim.report.pivot import Cell
from ltrcsim.store.manifest import Manifest
from ltrcsim.study.estimands.estimand import Estimand
from ltrcsim.study.setting import Setting
from ltrcsim.support.words import capitalised, listing

_STAR = "A star marks a bias, coverage or level over three Monte Carlo errors from nominal."


def trials_in_words(results: Results) -> str:
    if not results.manifest.target_mcse:
        return f"{results.manifest.trials:,}"
    counts = results.summary["trials"]
    return " to ".join(dict.fromkeys(f"{count:,}" for count in (counts.min(), counts.max())))


def over_trials(results: Results, has_errors: bool) -> str:
    errors = ", with Monte Carlo errors in brackets" if has_errors else ""
    return f"over {trials_in_words(results)} trials a setting{errors}."


def of_outcomes(results: Results, outcomes: Iterable[str]) -> list[str]:
    traits = map(results.traits, outcomes)
    return list(dict.fromkeys(each["note"] for each in traits if "note" in each))


def of_stars(cells: Iterable[Cell]) -> list[str]:
    return [_STAR] if any(cell.text.endswith(MARK) for cell in cells) else []


def of_trials_left_out(cells: Iterable[Cell], labels: Labels) -> Iterator[str]:
    for method, of_method in _by_method(cells).items():
        short = [cell for cell in of_method if cell.left_out]
        if not short:
            continue
        worst = max(short, key=lambda cell: cell.left_out / cell.trials)
        name = capitalised(labels.shown("method", method))
        count = f"{worst.left_out:,} of the {worst.trials:,} trials"
        if len(short) > 1:
            where = f"up to {count} in {len(short):,} of its {len(of_method):,} cells"
        else:
            where = f"{count} in one of its cells" if len(of_method) > 1 else count
        yield f"{name} failed or gave no result in {where}. Those trials are left out."


def of_divergence(results: Results, cells: Iterable[Cell], labels: Labels) -> Iterator[str]:
    """Of the fits that did not converge, and that these cells include."""
    for method, of_method in _by_method(cells).items():
        trials = {
            tuple(cell.place[axis] for axis in results.axes): cell.trials for cell in of_method
        }
        count = sum(results.diverged_fits.get((*setting, method), 0) for setting in trials)
        if count:
            name = capitalised(labels.shown("method", method))
            total = sum(trials.values())
            yield f"{name} did not converge in {count:,} of {total:,} trials, which are included."


def _by_method(cells: Iterable[Cell]) -> dict[str, list[Cell]]:
    by_method = defaultdict(list)
    for cell in cells:
        by_method[cell.place["method"]].append(cell)
    return by_method


def intervals_in_words(results: Results, level: str) -> str:
    has_own = results.summary["outcome"].str.endswith(".lower").any()
    kind = "Wald's or the method's own" if has_own else "Wald's"
    return f"Intervals are {kind}, at {level}."


def truths_in_words(manifest: Manifest, estimand: str, settings: Iterable[Setting] = ()) -> str:
    """In those settings, or else in all."""
    labels = Labels(manifest.labels)
    each = (_truth(setting, estimand, labels) for setting in settings or manifest.settings)
    truths = list(dict.fromkeys(each))
    return f"{listing(truths)}, by setting" if len(truths) > 1 else truths[0]


def _truth(setting: Setting, estimand: str, labels: Labels) -> str:
    if estimand in setting.found_truths:
        value, error, _ = setting.found_truths[estimand]
        return with_error(value, error)
    if estimand in setting.truths:
        return f"{setting.truths[estimand]:g}"
    method = Estimand(setting, estimand).truth_method
    if method is None:
        return "not given"
    return f"the same trial's estimate by {labels.shown('method', method)}"
