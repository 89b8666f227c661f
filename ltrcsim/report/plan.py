"""A study's aims, data, estimands, methods and measures in words, written from its manifest.

These five headings are those of Morris, White and Crowther (2019).
"""

import math
from typing import Any

from ltrcsim.analysis.off_nominal import Departure
from ltrcsim.analysis.results import Results
from ltrcsim.models.catalogue import ESTIMATORS, estimator_class
from ltrcsim.report.labels import Labels
from ltrcsim.report.measure_tables import measure_specs, measures_shown
from ltrcsim.report.notes import intervals_in_words, trials_in_words, truths_in_words
from ltrcsim.report.phrasing import filled, in_words, is_search, phrases
from ltrcsim.report.table_specs import users_specs
from ltrcsim.report.varying import merged, varying
from ltrcsim.store.manifest import Manifest
from ltrcsim.study.comparable import SCORES, choices_of, our_name
from ltrcsim.study.estimands.checks import SOURCES
from ltrcsim.study.estimands.estimand import Estimand, estimands_of
from ltrcsim.study.estimands.measures import MEASURES
from ltrcsim.study.protocols import parts_of
from ltrcsim.study.rules import rules_for
from ltrcsim.support.words import counted, joined

_WITHOUT_CURVES = ("Coefficient", "Leaves", "Recovered", "Selected", "SplitsFirst", "Uses")
_MOST_PLACES = 6
_ALWAYS_SAID = ("alpha", "cv", "n_estimators")  # a reader would ask for them
_OF_THE_TEST_SET = (*SCORES, "Incidence", "Median", "Survival")


def plan_in_words(
    results: Results, off: list[Departure], has_differences: bool
) -> dict[str, list[str]]:
    """The paragraphs under each heading."""
    manifest, labels = results.manifest, Labels(results.manifest.labels)
    return {
        "Aims": [_aim(manifest, labels)],
        "Data-generating mechanism": [
            _grid(results, labels),
            _generator(manifest),
            *_test_set(manifest),
        ],
        "Estimands": _estimands(manifest, labels),
        "Methods": [
            *_parts(manifest, labels, "method", list(manifest.settings[0].methods)),
            "The other parameters of ltrcsim's own estimators have their defaults.",
            *_rules(manifest, labels),
        ],
        "Performance measures": _measures(results, labels, off, has_differences),
    }


def _own_outcomes(manifest: Manifest) -> list[str]:
    """Without those that an estimand adds."""
    first = manifest.settings[0]
    return [name for name in first.outcomes if "outcome" in first.estimands.get(name, ["outcome"])]


def _aim(manifest: Manifest, labels: Labels) -> str:
    if isinstance(aim := manifest.config.get("aim"), str):
        return aim
    first = manifest.settings[0]
    methods = [labels.shown("method", name) for name in first.methods]
    estimands = joined(f"“{labels.shown('estimand', name)}”" for name in first.estimands)
    targets = [f"their estimates of {estimands}"] if estimands else []
    targets += [
        labels.shown("outcome", name) for name in (*_own_outcomes(manifest), *first.derived)
    ]
    axes = [labels.axis(axis) for axis, values in manifest.grid.items() if len(values) > 1]
    varying = f", as {joined(axes)} {'vary' if len(axes) > 1 else 'varies'}" if axes else ""
    if len(methods) == 1:
        return f"To assess {methods[0]} by {joined(targets).replace('their', 'its', 1)}{varying}."
    return f"To compare {joined(methods)} by {joined(targets)}{varying}."


def _grid(results: Results, labels: Labels) -> str:
    manifest, axes = results.manifest, []
    varying_axes = {axis: values for axis, values in manifest.grid.items() if len(values) > 1}
    for axis, values in varying_axes.items():
        bundles, shown = manifest.config.get("grid", {}).get(axis), []
        for value in values:
            shown.append(labels.shown(axis, value))
            if isinstance(bundles, dict) and (
                bundle := bundles.get(value, bundles.get(str(value)))
            ):
                shown[-1] += f" [{in_words(bundle) or 'none'}]"
        # The design's formulas use the axis's own name.
        in_formulas = f"{axis} = " if labels.axis(axis) != axis else ""
        axes.append(f"{labels.axis(axis)} ({in_formulas}{', '.join(shown)})")
    sets = f"We simulated {trials_in_words(results.stored_trials.values())} data sets"
    seed = f"The seed was {manifest.seed}."
    if manifest.target_mcse:
        targets = joined(f"{error:g} for {name}" for name, error in manifest.target_mcse.items())
        stop = f"A setting stopped once its Monte Carlo errors were at most {targets}"
        seed = f"{stop}, or at {manifest.trials:,} data sets. {seed}"
    fixed = {axis: values[0] for axis, values in manifest.grid.items() if len(values) == 1}
    if fixed:
        seed = f"All have {labels.setting(fixed)}. {seed}"
    if len(manifest.settings) == 1:
        return f"{sets}. {seed}"
    left_out = _exclusions(manifest, labels)
    each = "every combination of" if len(axes) > 1 else "each value of"
    settings = counted(len(manifest.settings), "setting")
    return f"{sets} in each of {settings}: {each} {joined(axes)}{left_out}. {seed}"


def _exclusions(manifest: Manifest, labels: Labels) -> str:
    if len(manifest.settings) == math.prod(map(len, manifest.grid.values())):
        return ""
    rules = [
        joined(
            f"{labels.axis(axis)} = {' or '.join(labels.shown(axis, value) for value in values)}"
            for axis, values in rule.items()
        )
        for rule in manifest.config["exclude"]
    ]
    return f", except those with {', and those with '.join(rules)}"


def _generator(manifest: Manifest) -> str:
    specs = [setting.generator for setting in manifest.settings]
    spec = merged(specs, manifest.config.get("generator"), manifest)
    known = phrases()["generators"].get(our_name(spec))
    if not known:
        return f"The data come from {in_words(spec)}."
    given = {key: value for key, value in spec.items() if key != "_target_" and value is not None}
    sentences = []
    for key in (key for key in known if key in given):
        template = known[key]
        if isinstance(template, dict):  # by value
            template = template.get(in_words(given[key]), f"The parameter {key} is {{}}.")
        if template:
            is_given = [each.get(key) is not None for each in specs]
            sentences.append(_where_given(filled(template, given[key]), is_given, manifest))
    if others := {key: value for key, value in given.items() if key not in known}:
        sentences.append(f"The design also has {in_words(others)}.")
    return " ".join(sentences)


def _where_given(sentence: str, is_given: list[bool], manifest: Manifest) -> str:
    """A sentence that holds in only some settings says which."""
    if all(is_given):
        return sentence
    places = [place for place, holds in varying(is_given, manifest).by_place.items() if holds]
    where = f"With {joined(places, 'or')}" if len(places) <= _MOST_PLACES else "In some settings"
    return f"{where}, {sentence[0].lower()}{sentence[1:]}"


def _test_set(manifest: Manifest) -> list[str]:
    if not any(our_name(spec) in SCORES for spec in manifest.settings[0].outcomes.values()):
        return []
    sizes = merged([setting.test_set.get("n") for setting in manifest.settings], None, manifest)
    size = "as many" if sizes is None else in_words(sizes)
    sentence = f"Predictions are scored on {size} new subjects from the same design"
    if all(setting.test_set.get("entry") is False for setting in manifest.settings):
        return [f"{sentence}, who are followed from time 0."]
    return [f"{sentence}."]


def _estimands(manifest: Manifest, labels: Labels) -> list[str]:
    paragraphs = []
    for name in manifest.settings[0].estimands:
        specs = [setting.estimands[name] for setting in manifest.settings]
        spec = merged(specs, manifest.config.get("estimands", {}).get(name), manifest)
        truth = f"Its true value is {truths_in_words(manifest, name)}"
        estimand = Estimand(manifest.settings[0], name)
        if estimand.population and isinstance(spec["truth"], dict):
            truth += _population(spec["truth"], labels.shown("method", estimand.reference))
        paragraphs.append(f"“{labels.shown('estimand', name)}” is {_quantity(spec)}. {truth}.")
    return paragraphs or ["There are none: the methods are judged by the measures below."]


def _quantity(spec: Any) -> str:
    if not isinstance(spec, dict):
        return in_words(spec)
    source = next(key for key in SOURCES if key in spec)
    known = phrases()["estimands"]
    keys = spec[source] or {}
    if not isinstance(known[source], dict) or not isinstance(keys, dict):
        return filled(
            known[source] if isinstance(known[source], str) else f"the {source} {{}}", keys
        )
    details = [
        filled(known[source][key], value) for key, value in keys.items() if value is not None
    ]
    return " ".join([known[source]["name"], *details])


def _population(keys: dict[str, Any], finder: str) -> str:
    size = keys["population"]
    subjects = f"{size:,}" if isinstance(size, int) else in_words(size)
    by = "" if "mean" in keys else f" by {finder}"
    text = f", as found{by} in {subjects} subjects with no delayed entry or dropout"
    variable = in_words(keys.get("intervene"))
    if "mean" in keys and "intervene" in keys:
        text += f": the difference in the mean of {in_words(keys['mean'])}"
        text += f" between the two values of {variable}"
    elif "mean" in keys:
        text += f": the mean of {in_words(keys['mean'])}"
    elif "intervene" in keys:
        text += f", each with both values of {variable}"
    if "set" in keys:
        text += f", with {in_words(keys['set'])}"
    return text


def _parts(manifest: Manifest, labels: Labels, role: str, names: list[str]) -> list[str]:
    """Methods or outcomes. One that wraps an earlier one is said by that one's name."""
    sentences = []
    earlier: dict[str, Any] = {}
    for name in names:
        specs = [getattr(setting, f"{role}s").get(name) for setting in manifest.settings]
        written = (manifest.config.get(f"{role}s") or {}).get(name)
        spec = earlier[name] = _without_defaults(merged(specs, written, manifest))
        for other, its_spec in earlier.items():
            if our_name(spec) and spec.get("estimator") == its_spec:
                spec = spec | {"estimator": labels.shown(role, other)}
        description = labels.names.get("description", {}).get(name) or in_words(spec)
        sentences.append(f"{_subject(labels, role, name)} is {description.removesuffix('.')}.")
    return sentences


def _subject(labels: Labels, role: str, name: str) -> str:
    shown = labels.shown(role, name)
    return shown if shown[:1].isupper() else f"The {role} “{shown}”"


def _without_defaults(spec: Any, is_tuned: bool = False) -> Any:
    """In our estimators at any depth, so that what was changed stands out."""
    if isinstance(spec, list):
        return [_without_defaults(part, is_tuned) for part in spec]
    if not isinstance(spec, dict):
        return spec
    is_tuned |= is_search(spec)
    parts = {key: _without_defaults(part, is_tuned) for key, part in spec.items()}
    if our_name(spec) not in ESTIMATORS.values():
        return parts
    defaults = estimator_class(our_name(spec))().get_params(deep=False)
    changed = {k: part for k, part in parts.items() if k not in defaults or part != defaults[k]}
    said = () if is_tuned else _ALWAYS_SAID  # a search may put other values in their place
    return {key: defaults[key] for key in said if key in defaults} | changed


def _rules(manifest: Manifest, labels: Labels) -> list[str]:
    """The parameters that the study adds to the methods' own, and what steps do to the scores."""
    setting = manifest.settings[0]
    by_rule: dict[str, list[str]] = {}
    with_steps = []
    for name, spec in setting.methods.items():
        parts = [part for _, part in parts_of(spec) if isinstance(part, dict)]
        for rule in dict.fromkeys(rule for part in parts for rule in rules_for(part)):
            by_rule.setdefault(rule, []).append(labels.shown("method", name))
        if choices_of(spec):
            with_steps.append(labels.shown("method", name))
    if all(our_name(spec) in _WITHOUT_CURVES for spec in setting.outcomes.values()):
        by_rule.pop("given", None)
    paragraphs = [phrases()["rules"][rule].format(joined(names)) for rule, names in by_rule.items()]
    if with_steps and any(our_name(spec) in _OF_THE_TEST_SET for spec in setting.outcomes.values()):
        paragraphs.append(
            f"For {joined(with_steps)}, any score or mean curve is of the subjects, times and "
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
                f"{labels.shown('outcome', outcome)} is left empty for {joined(apart)}, where it "
                "would be of other subjects, times or events."
            )
    return paragraphs


def _measures(
    results: Results, labels: Labels, off: list[Departure], has_differences: bool
) -> list[str]:
    manifest, paragraphs = results.manifest, []
    if len(results.performance):
        present = set(results.performance["measure"])
        specs = list(measure_specs(results).items())
        of_users = [
            s for s in users_specs(manifest, {spec.name for _, spec in specs}) if s.measures
        ]
        specs += [(name, spec) for name, _ in specs for spec in of_users]
        present &= {m for name, spec in specs for m in measures_shown(results, spec, name, off)}
        names = [labels.shown("measure", name) for name in MEASURES if name in present]
        levels = {own.level for s in manifest.settings for own in estimands_of(s)}
        at = joined([f"{100 * level:g}%" for level in sorted(levels)], "or")
        intervals = f" {intervals_in_words(results, at)}" if "coverage" in present else ""
        paragraphs.append(
            f"For each estimand we report {joined(names) or 'nothing yet'}.{intervals}"
        )
    paragraphs += _parts(manifest, labels, "outcome", _own_outcomes(manifest))
    for name in manifest.settings[0].derived:
        texts = [setting.derived[name] for setting in manifest.settings]
        text = in_words(merged(texts, manifest.config["derived"].get(name), manifest))
        paragraphs.append(f"{_subject(labels, 'outcome', name)} is the mean over trials of {text}.")
    if has_differences:
        reference = manifest.layout["reference"]
        paragraphs.append(
            f"Each other method is compared with {labels.shown('method', reference)} by their "
            "paired differences."
        )
    return [
        *paragraphs,
        "Every method sees the same data sets. A result's Monte Carlo error is its standard error "
        "over those data sets.",
    ]
