"""The sentences under a table. Each speaks of that table's cells alone."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ltrcsim.analysis.directions import better
from ltrcsim.analysis.results import Results
from ltrcsim.report.labels import Labels
from ltrcsim.report.numbers import MARK, with_error
from ltrcsim.report.phrasing import MOST_VALUES, in_words
from ltrcsim.report.pivot import Cell
from ltrcsim.report.varying import Varying, merged
from ltrcsim.store.manifest import Manifest
from ltrcsim.study.estimands.estimand import Estimand
from ltrcsim.study.setting import Setting
from ltrcsim.support.words import capitalised

_STAR = "A star marks a bias, coverage or level over three Monte Carlo errors from nominal."


def trials_in_words(counts: Iterable[int]) -> str:
    """Those that are stored, which in an unfinished run are fewer than were asked for."""
    stored = [count for count in counts if count] or [0]
    return " to ".join(dict.fromkeys(f"{count:,}" for count in (min(stored), max(stored))))


def over_trials(cells: Iterable[Cell], has_errors: bool) -> str:
    errors = ", with Monte Carlo errors in brackets" if has_errors else ""
    return f"over {trials_in_words(cell.trials for cell in cells)} trials a setting{errors}."


def settings_of(results: Results, cells: Iterable[Cell]) -> list[Setting]:
    places = dict.fromkeys(tuple(cell.place[axis] for axis in results.axes) for cell in cells)
    return [results.setting_at[place] for place in places]


def of_outcomes(results: Results, outcomes: Iterable[str]) -> list[str]:
    traits = map(results.traits, outcomes)
    return list(dict.fromkeys(each["note"] for each in traits if "note" in each))


def of_sizes(results: Results, cells: Iterable[Cell]) -> list[str]:
    """For a table in which some test has no effect to find."""
    for cell in cells:
        outcome = cell.place["outcome"]
        (setting,) = settings_of(results, [cell])
        if setting.no_effect and better(results, outcome, setting) != better(results, outcome):
            return ["Where there is no effect, a rejection is a type I error, and no test is best."]
    return []


def of_stars(cells: Iterable[Cell]) -> list[str]:
    return [_STAR] if any(cell.text.endswith(MARK) for cell in cells) else []


def of_trials_left_out(
    cells: Iterable[Cell], labels: Labels, truth_method: str | None = None
) -> Iterator[str]:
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
        if truth_method is not None:
            name += f", or {labels.shown('method', truth_method)} for its true value,"
        yield f"{name} failed or gave no result in {where}. Those trials are left out."


def of_divergence(results: Results, cells: Iterable[Cell], labels: Labels) -> Iterator[str]:
    """Of the fits that did not converge, and that these cells include."""
    with_values = (cell for cell in cells if cell.left_out < cell.trials)
    for method, of_method in _by_method(with_values).items():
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
    manifest = replace(manifest, settings=list(settings or manifest.settings))
    texts = [_truth(setting, estimand, labels) for setting in manifest.settings]
    by_setting = merged(texts, None, manifest)
    if isinstance(by_setting, Varying) and len(by_setting.by_place) > MOST_VALUES:
        values = [setting.truths.get(estimand) for setting in manifest.settings]
        by_setting = merged([v and float(f"{v:.4g}") for v in values], None, manifest)
    return in_words(by_setting)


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
