"""From one experiment's config to its manifest: every setting resolved, checked and keyed."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from ltrcsim.datasets.cohorts import RECIPES
from ltrcsim.errors import InputError, ProtocolError
from ltrcsim.generators.design.resampling import pinned
from ltrcsim.store.fingerprint import Keys, package_versions
from ltrcsim.store.manifest import Manifest
from ltrcsim.study.comparable import SCORES, comparable_methods, landmark_of, our_name
from ltrcsim.study.config.exclude import Cell, split_cells, values_in_use
from ltrcsim.study.config.folders import find_file
from ltrcsim.study.config.grid import (
    Resolver,
    checked_grid,
    config_record,
    declared,
    declares,
    resolved,
)
from ltrcsim.study.config.keys import replace_merged_covariates, require_text_keys
from ltrcsim.study.config.labels import METHOD_ORDER, read_labels
from ltrcsim.study.config.layout import checked_layout, with_reference
from ltrcsim.study.config.sources import Sources
from ltrcsim.study.derived import derived_traits
from ltrcsim.study.estimands.checks import checked_power, checked_targets, outcomes_for
from ltrcsim.study.estimands.estimand import Estimates, estimands_of
from ltrcsim.study.estimands.no_effect import checked_rule, methods_under_the_null
from ltrcsim.study.methods import Adapter
from ltrcsim.study.protocols import (
    are_ours,
    build,
    generator_of,
    options_of_test_sample,
    outcome_traits,
    r_methods,
    require_needs,
    targets,
)
from ltrcsim.study.reference.declared import read_reference
from ltrcsim.study.reference.published_values import NUMBER_COLUMNS, WORKING_COLUMNS
from ltrcsim.study.seeds import setting_key
from ltrcsim.study.setting import DATA, DATA_FACTS, Measurement, Setting
from ltrcsim.study.spans import Spans
from ltrcsim.study.timeouts import with_timeouts
from ltrcsim.study.trial import TrialRunner
from ltrcsim.study.true_trees import leaf_densities, true_trees
from ltrcsim.support.checks import as_whole, require_integer
from ltrcsim.support.words import tell

MOST_TRIALS = 10_000_000
# A method is fitted for its outcomes, and its p-value is stored with them. So a study whose only
# outcomes are derived from p-values is given this one.
_OUTCOME_OF_TESTS = {"rejects_at_5_percent": {"_target_": "ltrcsim.study.outcomes.Rejects"}}
_CHOSEN = "chosen"


def plan_experiment(
    name: str, config: DictConfig, config_dirs: Sequence[Path] = (), sources: Sources | None = None
) -> Manifest:
    """The plug-ins' files are read into `sources`, before they are imported from it."""
    _require_sections(name, config)
    trials, seed = (as_whole(resolved(config, key)) for key in ("trials", "seed"))
    require_integer("trials", trials, 1)
    require_integer("seed", seed, 0)
    if trials > MOST_TRIALS:
        raise InputError(f"trials can be at most {MOST_TRIALS:,}.")
    replace_merged_covariates(config)
    sources = sources or Sources()
    whole_grid = checked_grid(config)
    cells, excluded = split_cells(whole_grid, declared(config, "exclude"))
    grid = values_in_use(whole_grid, cells)
    layout, keys = checked_layout(resolved(config, "layout"), grid), Keys(sources)
    settings = _settings(config, grid, cells)
    settings = [_with_files_pinned(setting, config_dirs) for setting in settings]
    timeout = declared(config, "timeout")
    # Telling a limit from a parameter imports the class, which must be the one on the disk.
    keys.code.of(sorted({name for setting in settings for name in targets(setting.methods)}))
    sources.refresh()
    settings = [with_timeouts(setting, timeout) for setting in settings]
    settings = _with_comparable_scores(settings)
    versions = package_versions() | _r_versions(settings)
    settings = [_keyed(setting, seed, keys) for setting in settings]
    sources.refresh()
    generators, traits = _build_all(settings)
    as_written = settings  # a published design is compared with these
    spans = Spans(settings, list(_excluded_settings(config, excluded, config_dirs)))
    settings = [
        _keyed(new, seed, keys) if new is not old else old
        for new, old in zip(spans.settings, settings, strict=True)
    ]
    sources.keyed[name] = keys.code.modules_met
    labels = read_labels(config, config_dirs)
    for outcome, note in spans.notes.items():
        shown = labels.get("outcome", {}).get(outcome, outcome)
        traits[outcome] = traits[outcome] | {"note": f"The {shown} {note}"}
    rule = checked_rule(resolved(config, "no_effect"), grid)
    settings = [
        replace(s, no_effect=methods_under_the_null(s, g, rule))
        for s, g in zip(settings, generators, strict=True)
    ]
    settings = [
        replace(
            s,
            truths=_stated_truths(s, g),
            constants=dict(getattr(g, "constants", {}) if are_ours(s.generator) else {}),
        )
        for s, g in zip(settings, generators, strict=True)
    ]
    _refuse_clashing_axes(config, grid, settings[0])
    layout = with_reference(layout, declared(config, "reference"), grid, settings[0].methods)
    return Manifest(
        name,
        str(resolved(config, "title") or name),
        seed,
        config_record(config),
        versions,
        trials,
        grid,
        layout,
        settings,
        true_trees(generators),
        leaf_densities([setting.values for setting in settings], generators),
        labels=labels | {METHOD_ORDER: list(settings[0].methods)},
        reference=read_reference(name, config, as_written, config_dirs, from_config=True),
        outcomes=traits | derived_traits(settings[0]),
        target_power=checked_power(declared(config, "target_power"), grid),
        target_mcse=checked_targets(resolved(config, "target_mcse") or {}, settings[0]),
    )


def _require_sections(name: str, config: DictConfig) -> None:
    has_derived = declares(config, "derived") and config.get("derived")
    parts = {
        "generator": config.get("generator"),
        "method": config.get("methods"),
        "outcome": config.get("outcomes") or config.get("estimands") or has_derived,
    }
    for group, part in parts.items():
        if not part:
            hint = "Does each config begin with its '# @package' line?"
            raise InputError(f"The experiment {name!r} has no {group}. {hint}")


def _setting(resolver: Resolver, values: Cell) -> Setting:
    specs = resolver.at(values)
    require_text_keys(specs)
    specs["outcomes"] = specs["outcomes"] | outcomes_for(specs.get("estimands", {}), specs)
    if not specs["outcomes"]:
        specs["outcomes"] = copy.deepcopy(_OUTCOME_OF_TESTS)
    specs = _with_chosen_parameters(specs)
    # Settings that differ only in what is done with the data share their data.
    apart = set().union(*resolver.axes_read.values()) - resolver.axes_read["generator"]
    data_key = setting_key({k: v for k, v in values.items() if k not in apart}) if apart else ""
    return Setting(setting_key(values), values, **specs, measurements=[], data_key=data_key)


def _excluded_settings(
    config: DictConfig, cells: list[Cell], config_dirs: Sequence[Path]
) -> Iterator[Setting]:
    """Those that can be resolved. A cell may be left out just because it cannot."""
    resolver = Resolver(config)
    for values in cells:
        with suppress(InputError):
            setting = _with_files_pinned(_setting(resolver, values), config_dirs)
            yield _with_comparable_methods(setting)


def _settings(config: DictConfig, grid: dict[str, list[Any]], cells: list[Cell]) -> list[Setting]:
    resolver = Resolver(config)
    settings = []
    used: set[str] = set()
    for values in cells:
        settings.append(_setting(resolver, values))
        used.update(*resolver.axes_read.values())
    for axis, values_of_axis in grid.items():
        if len(values_of_axis) > 1 and axis not in used:
            raise InputError(f"Nothing uses grid.{axis}. Refer to it as ${{setting.{axis}}}.")
    for name in (name for name in resolver.owners if name not in resolver.names_read):
        axis = resolver.owners[name]
        raise InputError(f"Nothing uses {name} of grid.{axis}. Refer to it as ${{setting.{name}}}.")
    return settings


def _with_chosen_parameters(specs: dict[str, Any]) -> dict[str, Any]:
    """Record what any search chooses, unless the study has an outcome of that name."""
    searches = [
        name
        for name, spec in specs["methods"].items()
        if any(target.endswith("SearchCV") for target in targets(spec))
    ]
    if not searches or _CHOSEN in specs["outcomes"]:
        return specs
    is_drawn = any(target.startswith("scipy.stats") for target in targets(specs["methods"]))
    chosen = {"_target_": "ltrcsim.study.outcomes.Chosen", "kind": "mean" if is_drawn else "rate"}
    outcomes = specs["outcomes"] | {_CHOSEN: chosen}
    return specs | {"outcomes": outcomes, "limited": specs.get("limited", {}) | {_CHOSEN: searches}}


def _refuse_clashing_axes(config: DictConfig, grid: dict[str, Any], first: Setting) -> None:
    """With the columns of the tables that only some studies have."""
    columns: set[str] = set()
    if first.estimands:
        columns |= {"estimand", "measure"}
    if first.estimands and config.get("estimates") is True:
        columns |= {"truth", *Estimates._fields}
    if config.get("target_power"):
        columns |= {"power", "needed", "lower", "upper"}
    if declares(config, "published"):
        columns |= {"percent", *NUMBER_COLUMNS, *WORKING_COLUMNS}
    if clash := columns & set(grid):
        raise InputError(f"grid.{min(clash)} would clash with a column of the results. Rename it.")


def _with_comparable_methods(setting: Setting) -> Setting:
    """A score is left empty for a method whose steps would give it a test set of its own."""
    limited = dict(setting.limited)
    for outcome, spec in setting.outcomes.items():
        if our_name(spec) in SCORES:
            methods = {name: setting.methods[name] for name in setting.methods_of(outcome)}
            kept = comparable_methods(methods, spec.get("given"))
            if len(kept) < len(methods):
                limited[outcome] = kept
    return replace(setting, limited=limited)


def _with_comparable_scores(settings: list[Setting]) -> list[Setting]:
    """Limit each setting's scores to comparable methods, and say which were left out."""
    limited_settings = [_with_comparable_methods(setting) for setting in settings]
    left_out: dict[tuple[str, str], list[tuple[Setting, str]]] = {}
    for setting, limited in zip(settings, limited_settings, strict=True):
        for outcome in setting.outcomes:
            kept = limited.methods_of(outcome)
            for name in setting.methods_of(outcome):
                if name not in kept:
                    left_out.setdefault((outcome, name), []).append((setting, kept[0]))
    for (outcome, method), places in left_out.items():
        setting, other = places[0]
        where = "" if len(places) == len(settings) else f" in some settings, such as {setting}"
        landmarks = {landmark_of(own.methods[method]) for own in settings}
        remedy = f"To score it apart, add an outcome with methods: [{method}]."
        if None not in landmarks:
            value = f"={landmarks.pop()}" if len(landmarks) == 1 else " to each setting's"
            remedy = f"To score them all from its landmark, set outcomes.{outcome}.given{value}."
        tell(
            f"The outcome {outcome} is left empty for {method}{where}: its steps or its given "
            f"leave other subjects, times or events to score than {other} has. {remedy}"
        )
    return limited_settings


def _r_versions(settings: list[Setting]) -> dict[str, str]:
    """Refuse an R method whose packages are absent, or whose code R cannot parse."""
    versions: dict[str, str] = {}
    methods = {repr(spec): (name, spec) for s in settings for name, spec in s.methods.items()}
    for name, spec in methods.values():
        for method in (build("method", name, own) for own in r_methods(spec)):
            try:
                versions |= method.versions()
                method.code_digest()
            except InputError as error:
                raise InputError(f"The method {name} cannot be used. {error}") from error
    return versions


def _with_files_pinned(setting: Setting, config_dirs: Sequence[Path]) -> Setting:
    name = setting.generator.get("resample") if are_ours(setting.generator) else None
    if not isinstance(name, str) or name in RECIPES:
        return setting
    path = find_file(name, [*config_dirs, Path.cwd()])
    return replace(setting, generator=setting.generator | {"resample": pinned(path)})


def _stated_truths(setting: Setting, generator: Any) -> dict[str, float]:
    truths = {own.name: own.stated_truth(generator) for own in estimands_of(setting)}
    return {name: truth for name, truth in truths.items() if truth is not None}


def _keyed(setting: Setting, seed: int, keys: Keys) -> Setting:
    pairs = [
        *((DATA, fact) for fact in DATA_FACTS),
        *((m, o) for m in setting.methods for o in setting.outcomes if m in setting.methods_of(o)),
    ]
    measurements = [Measurement(*pair, keys.of(seed, setting, *pair)) for pair in pairs]
    return replace(setting, measurements=measurements)


def _build_all(settings: list[Setting]) -> tuple[list[Any], dict[str, Any]]:
    """Build every part, to refuse a bad one now. Return the generators and the outcomes' traits."""
    generators, traits, parts = [], {}, {}

    def build_once(role: str, name: str, spec: Any) -> Any:
        if (key := repr((role, name, spec))) not in parts:
            parts[key] = build(role, name, spec)
        return parts[key]

    for setting in settings:
        generators.append(generator_of(setting))
        options_of_test_sample(generators[-1], setting.test_set)
        for method, spec in setting.methods.items():
            built = build_once("method", method, spec)
            if isinstance(built, Adapter):
                try:
                    built.check_sample(TrialRunner(0, setting, []).trial(0).train.y)
                except ProtocolError as error:
                    raise ProtocolError(f"The method {method} cannot be used: {error}") from error
        for name, spec in setting.outcomes.items():
            try:
                outcome = build_once("outcome", name, spec)
                require_needs(outcome, "generator", generators[-1])
                if {"true_survival", "true_incidence"} & set(
                    getattr(outcome, "generator_needs", ())
                ):
                    getattr(generators[-1], "true_curves", None)  # which may refuse
            except ProtocolError as error:
                raise ProtocolError(f"The outcome {name} cannot be used: {error}") from error
            traits[name] = outcome_traits(outcome)
    return generators, traits
