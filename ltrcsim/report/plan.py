"""A study's aims, data, estimands, methods and measures in words, written from its manifest.

These five headings are those of Morris, White and Crowther (2019).
"""

import re
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from ltrcsim.analysis.results import Results
from ltrcsim.models.catalogue import ESTIMATORS, estimator_class
from ltrcsim.report.labels import Labels
from ltrcsim.report.study_tables import intervals_in_words, trials_in_words, truths_in_words
from ltrcsim.store.manifest import Manifest
from ltrcsim.study.comparable import SCORES, choices_of, our_name
from ltrcsim.study.estimands.checks import SOURCES
from ltrcsim.study.estimands.estimand import Estimand, estimands_of
from ltrcsim.study.estimands.measures import MEASURES
from ltrcsim.study.protocols import parts_of
from ltrcsim.study.rules import rules_for
from ltrcsim.support.words import counted
from ltrcsim.survival.columns import label

_MOST_VALUES, _LONGEST_VALUE = 6, 300
_OF_THE_TEST_SET = (*SCORES, "Incidence", "Median", "Survival")
_AXIS = re.compile(r"\$\{setting\.(\w+)\}")


def plan_in_words(results: Results) -> dict[str, list[str]]:
    """The paragraphs under each heading."""
    manifest, labels = results.manifest, Labels(results.manifest.labels)
    return {
        "Aims": [_aim(manifest, labels)],
        "Data-generating mechanism": [_grid(results, labels), _generator(manifest)],
        "Estimands": _estimands(manifest, labels),
        "Methods": [
            *_parts(manifest, labels, "method", list(manifest.settings[0].methods)),
            "A parameter that is not named has its default.",
            *_rules(manifest, labels),
        ],
        "Performance measures": _measures(results, labels),
    }


@cache
def _phrases() -> dict[str, Any]:
    return yaml.safe_load(Path(__file__).with_name("phrases.yaml").read_text())


def _joined(items: list[str], last: str = "and") -> str:
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def _own_outcomes(manifest: Manifest) -> list[str]:
    """Without those that an estimand adds."""
    first = manifest.settings[0]
    return [name for name in first.outcomes if "outcome" in first.estimands.get(name, ["outcome"])]


def _aim(manifest: Manifest, labels: Labels) -> str:
    if isinstance(aim := manifest.config.get("aim"), str):
        return aim
    first = manifest.settings[0]
    methods = [labels.shown("method", name) for name in first.methods]
    targets = [f"their estimates of “{labels.shown('estimand', name)}”" for name in first.estimands]
    targets += [
        labels.shown("outcome", name) for name in (*_own_outcomes(manifest), *first.derived)
    ]
    axes = [labels.axis(axis) for axis, values in manifest.grid.items() if len(values) > 1]
    varying = f", as {_joined(axes)} {'vary' if len(axes) > 1 else 'varies'}" if axes else ""
    if len(methods) == 1:
        return f"To assess {methods[0]} by {_joined(targets).replace('their', 'its', 1)}{varying}."
    return f"To compare {_joined(methods)} by {_joined(targets)}{varying}."


def _grid(results: Results, labels: Labels) -> str:
    manifest, axes = results.manifest, []
    for axis, values in manifest.grid.items():
        bundles, shown = manifest.config.get("grid", {}).get(axis), []
        for value in values:
            shown.append(labels.shown(axis, value))
            if isinstance(bundles, dict) and (
                bundle := bundles.get(value, bundles.get(str(value)))
            ):
                shown[-1] += f" [{_text(bundle)}]"
        axes.append(f"{labels.axis(axis)} ({', '.join(shown)})")
    sets = f"We simulated {trials_in_words(results)} data sets"
    if len(manifest.settings) == 1:
        return f"{sets}{', with ' * bool(axes)}{_joined(axes)}. The seed was {manifest.seed}."
    each = "every combination of" if len(axes) > 1 else "each value of"
    settings = counted(len(manifest.settings), "setting")
    return f"{sets} in each of {settings}: {each} {_joined(axes)}. The seed was {manifest.seed}."


def _generator(manifest: Manifest) -> str:
    specs = [setting.generator for setting in manifest.settings]
    spec = _merged(specs, manifest.config.get("generator"), manifest)
    if not isinstance(spec, dict) or not (known := _phrases()["generators"].get(our_name(spec))):
        return f"The data come from {_text(spec)}."
    given = {key: value for key, value in spec.items() if key != "_target_" and value is not None}
    sentences = [
        text.replace(
            "{}",
            _joined(given[key])
            if key == "observed" and isinstance(given[key], list)
            else _text(given[key]),
        )
        for key, text in known.items()
        if key in given
    ]
    others = {key: value for key, value in given.items() if key not in known}
    return " ".join(sentences + [f"It also has {_text(others)}."] * bool(others))


def _estimands(manifest: Manifest, labels: Labels) -> list[str]:
    paragraphs = []
    for name in manifest.settings[0].estimands:
        specs = [setting.estimands[name] for setting in manifest.settings]
        spec = _merged(specs, manifest.config.get("estimands", {}).get(name), manifest)
        source = next(k for k in SOURCES if k in spec)
        what = {"coefficient": "the coefficient of", "incidence": "the cumulative incidence with"}
        what |= {
            "survival": "the survival with",
            "median": "the median" + " with" * bool(spec[source]),
        }
        text = f"“{labels.shown('estimand', name)}” is {what.get(source, f'the {source} named')} "
        text = f"{text}{_text(spec[source] or '')}".strip()
        text += f". Its true value is {truths_in_words(manifest, name)}"
        estimand = Estimand(manifest.settings[0], name)
        if population := estimand.population:
            finder = (
                "" if "mean" in population else f" by {labels.shown('method', estimand.reference)}"
            )
            size = population["population"]
            text += f", as found{finder} in {size:,} subjects with no delayed entry or dropout"
            if "mean" in population:
                text += f": the mean of {population['mean']}"
            if "set" in population:
                text += f", with {_text(population['set'])}"
            if "intervene" in population:
                text += f", each with both values of {population['intervene']}"
        paragraphs.append(f"{text}.")
    return paragraphs or ["There are none: the methods are judged by the measures below."]


def _parts(manifest: Manifest, labels: Labels, role: str, names: list[str]) -> list[str]:
    """Methods or outcomes."""
    found = []
    for name in names:
        specs = [getattr(setting, f"{role}s").get(name) for setting in manifest.settings]
        written = (manifest.config.get(f"{role}s") or {}).get(name)
        spec = _without_defaults(_merged(specs, written, manifest))
        found.append(f"{labels.shown(role, name)}: {_text(spec)}.")
    return found


def _without_defaults(spec: Any) -> Any:
    """In our estimators at any depth, so that what was changed stands out."""
    if isinstance(spec, list):
        return list(map(_without_defaults, spec))
    if not isinstance(spec, dict):
        return spec
    parts = {key: _without_defaults(part) for key, part in spec.items()}
    if our_name(spec) not in ESTIMATORS.values():
        return parts
    defaults = estimator_class(our_name(spec))().get_params(deep=False)
    changed = {k: part for k, part in parts.items() if k not in defaults or part != defaults[k]}
    return {key: "null" if part is None else part for key, part in changed.items()}


def _rules(manifest: Manifest, labels: Labels) -> list[str]:
    """The parameters that the study adds to the methods' own, and what steps do to the scores."""
    setting = manifest.settings[0]
    by_rule: dict[str, list[str]] = {}
    with_steps = []
    for name, spec in setting.methods.items():
        parts = [part for _, part in parts_of(spec) if isinstance(part, dict)]
        for rule in dict.fromkeys(_text(rules_for(part)) for part in parts if rules_for(part)):
            by_rule.setdefault(rule, []).append(labels.shown("method", name))
        if choices_of(spec):
            with_steps.append(labels.shown("method", name))
    paragraphs = [f"The study sets {rule} for {_joined(names)}." for rule, names in by_rule.items()]
    if with_steps and any(our_name(spec) in _OF_THE_TEST_SET for spec in setting.outcomes.values()):
        paragraphs.append(
            f"For {_joined(with_steps)}, any score or mean curve is of the subjects, times and "
            "events that the steps leave. After a landmark, or a start that leaves earlier "
            "follow-up out of the fit, it is of those who are event-free then."
        )
    return paragraphs + _empty_scores(manifest, labels)


def _empty_scores(manifest: Manifest, labels: Labels) -> list[str]:
    setting = manifest.settings[0]
    paragraphs = []
    for outcome, spec in setting.outcomes.items():
        if our_name(spec) not in SCORES:
            continue
        choices = {k: choices_of(own, spec.get("given")) for k, own in setting.methods.items()}
        of_the_scored = [choices[name] for name in setting.methods_of(outcome)]
        apart = [labels.shown("method", k) for k in choices if choices[k] not in of_the_scored]
        if apart:
            paragraphs.append(
                f"{labels.shown('outcome', outcome)} is left empty for {_joined(apart)}, where it "
                "would be of other subjects, times or events."
            )
    return paragraphs


def _measures(results: Results, labels: Labels) -> list[str]:
    manifest, paragraphs = results.manifest, []
    if len(results.performance):
        present = set(results.performance["measure"])
        names = [labels.shown("measure", name) for name in MEASURES if name in present]
        levels = {own.level for s in manifest.settings for own in estimands_of(s)}
        at = _joined([f"{100 * level:g}%" for level in sorted(levels)], "or")
        intervals = f" {intervals_in_words(results, at)}" if "coverage" in present else ""
        paragraphs.append(
            f"For each estimand we report {_joined(names) or 'nothing yet'}.{intervals}"
        )
    paragraphs += _parts(manifest, labels, "outcome", _own_outcomes(manifest))
    for name, text in manifest.settings[0].derived.items():
        paragraphs.append(f"{labels.shown('outcome', name)}: the mean over trials of {text}.")
    return [
        *paragraphs,
        "Every method sees the same data sets. A result's Monte Carlo error is its standard error "
        "over those data sets.",
    ]


def _merged(values: list[Any], written: Any, manifest: Manifest) -> Any:
    """One config for all settings. What differs between them becomes text.

    `written` is the same part of the config as its file has it, with its interpolations.
    """
    first = values[0]
    if all(value == first for value in values):
        return first
    if all(isinstance(value, dict) and list(value) == list(first) for value in values):
        own = written if isinstance(written, dict) else {}
        return {key: _merged([v[key] for v in values], own.get(key), manifest) for key in first}
    if isinstance(written, str) and "${" not in (text := _AXIS.sub(r"\1", written)):
        return text
    texts = [_text(value) for value in values]
    # An axis matters if two settings that differ only in it have different values.
    axes = []
    for axis in manifest.grid:
        others = [tuple(v for k, v in s.values.items() if k != axis) for s in manifest.settings]
        axes += [axis] * (len(set(zip(others, texts, strict=True))) > len(set(others)))
    distinct = list(dict.fromkeys(texts))
    if len(distinct) > _MOST_VALUES or max(map(len, distinct)) > _LONGEST_VALUE:
        return f"set by {_joined(axes)}, as the config lists"
    return f"{_joined(distinct, 'or')}, by {_joined(axes)}"


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()  # as a config has it
    if not isinstance(value, dict):
        return label(value).strip()
    parts = [
        f"{key} = ({_text(part)})"
        if isinstance(part, dict) and "_target_" not in part
        else f"{key} = {_text(part)}"
        for key, part in value.items()
        if key != "_target_" and part is not None
    ]
    if "_target_" not in value:
        return _joined(parts)
    name = our_name(value) or str(value["_target_"])
    return _phrases()["names"].get(name, name) + (f" ({', '.join(parts)})" if parts else "")
