"""True values that have no formula: what a reference method finds in a large population."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from hydra.utils import get_object

from ltrcsim.errors import InputError, ProtocolError
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.runner.population_steps import for_a_population, looks_at_the_trials
from ltrcsim.store.manifest import Manifest, read_manifest
from ltrcsim.study.comparable import our_name
from ltrcsim.study.estimands.checks import BATCHES
from ltrcsim.study.estimands.estimand import Estimand, estimands_of
from ltrcsim.study.protocols import describe
from ltrcsim.study.seeds import stream_seed
from ltrcsim.study.setting import Measurement, Setting, TrueValue
from ltrcsim.study.trial import Trial, TrialRunner
from ltrcsim.support.digests import digest
from ltrcsim.support.words import tell
from ltrcsim.survival.cohort import Cohort

_SHARED = "population"  # one stream for all settings, so that equal populations have equal truths
_NEARLY = 0.99  # with staggered recruitment, nobody is followed for quite the whole study
_REMEDY = "Give its truth as a number."


class _Batches:
    """A generator whose samples are batches of another's population."""

    def __init__(self, generator: Any, size: int, intervene: str | None) -> None:
        self._generator, self._size, self._intervene = generator, size, intervene

    def sample(self, rng: np.random.Generator) -> Any:
        return self._generator.population(rng, self._size, self._intervene)

    sample_as_drawn = sample

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_generator"), name)


class _ReferenceRunner(TrialRunner):
    """Past the follow-up that it is fitted to, the truth would be the reference's extrapolation."""

    def fit(self, trial: Trial, method: str) -> Any:
        model = super().fit(trial, method)
        (measurement,) = self.measurements
        outcome = self.setting.outcomes[measurement.outcome]
        if our_name(outcome) in ("Survival", "Incidence"):
            _require_follow_up(as_fitted(model), trial.train.cohort, outcome["time"])
        return model


def _require_follow_up(model: FittedModel, population: Cohort, time: float) -> None:
    """A curve is known past the follow-up only if everyone has had an event by then."""
    last = population.y["stop"].max()
    end = min(last, model.last_time)
    if end >= _NEARLY * time:
        return
    y = model.prepare(population).y
    has_survivors = not y["event"][y["stop"] == y["stop"].max()].all()
    if has_survivors or end < y["stop"].max():
        whose = "its steps keep follow-up" if end < last else "the population is followed"
        raise InputError(f"An estimand is at time {time:g}, and {whose} only to {end:.3g}.")


def with_true_values(
    manifest: Manifest, folder: Path, find: Callable[..., tuple[float, float]] | None = None
) -> Manifest:
    """Those that the folder's last run found are kept, if all that they depend on is the same.

    `find` is called in place of `true_value`, by a plan that only counts the cost.
    """
    earlier: dict[str, TrueValue] = {}
    with suppress(FileNotFoundError, InputError):
        for setting in read_manifest(folder).settings:
            earlier |= {found.key: found for found in setting.found_truths.values()}
    computed: dict[str, tuple[float, float]] = {}
    settings = []
    for setting in manifest.settings:
        found = {}
        for estimand in estimands_of(setting):
            if population := estimand.population:
                name, measurement = estimand.name, _measurement(estimand)
                key = digest([measurement.key, population, _SHARED])
                if key in earlier:
                    found[name] = earlier[key]
                    continue
                source = _source(setting, measurement, population)
                if source not in computed:
                    if find is None:
                        tell(f"{manifest.name}: finding the true {name} for {setting}")
                    shared = replace(
                        setting, data_key=_SHARED if population.get("shared", True) else source
                    )
                    arguments = manifest.seed, shared, measurement, population
                    computed[source] = (find or true_value)(*arguments)
                found[name] = TrueValue(*computed[source], key)
        truths = setting.truths | {name: truth.value for name, truth in found.items()}
        settings.append(replace(setting, truths=truths, found_truths=found))
    return replace(manifest, settings=settings)


def _measurement(estimand: Estimand) -> Measurement:
    wanted = estimand.reference, estimand.outcome
    return next(m for m in estimand.setting.measurements if (m.method, m.outcome) == wanted)


def _source(setting: Setting, measurement: Measurement, population: dict[str, Any]) -> str:
    """A digest of all that a true value depends on."""
    population, design = dict(population), setting.generator
    method = setting.methods[measurement.method]
    ignored = getattr(get_object(design["_target_"]), "beside_the_population", None)
    if ignored and ("mean" in population or not looks_at_the_trials(method)):
        keys = ignored(design) if population.pop("shared", True) else ignored(design) & {"n"}
        design = {key: value for key, value in design.items() if key not in keys}
    if "mean" in population:
        return digest(json.dumps([design, population]).encode(), 16)
    outcome = setting.outcomes[measurement.outcome]
    is_own = not outcome["_target_"].startswith("ltrcsim.")  # it may read the setting
    parts = design, _less_variances(method), outcome, population
    return digest(json.dumps([*parts, is_own and setting.key]).encode(), 16)


def _less_variances(spec: Any) -> Any:
    """`robust` moves no estimate of a population that has no weights."""
    if not isinstance(spec, dict):
        return spec
    return {key: _less_variances(part) for key, part in spec.items() if key != "robust"}


def true_value(
    seed: int,
    setting: Setting,
    measurement: Measurement,
    population: dict[str, Any],
    batches: int = BATCHES,
) -> tuple[float, float]:
    """With its Monte Carlo error, from the population's first `batches`."""
    runner = TrialRunner(seed, setting, [measurement])
    size = population["population"] // BATCHES
    if "mean" in population:
        rngs = (
            np.random.default_rng(stream_seed(seed, setting.stream, k, "train"))
            for k in range(batches)
        )
        estimates = [runner.generator.population_mean(rng, size, population) for rng in rngs]
    else:
        estimates = _found_by_the_method(runner, size, population.get("intervene"), batches)
    return float(np.mean(estimates)), float(np.std(estimates, ddof=1) / np.sqrt(batches))


def _found_by_the_method(
    trials: TrialRunner, size: int, intervene: str | None, batches: int
) -> list[float]:
    estimates, setting, (measurement,) = [], trials.setting, trials.measurements
    for batch in range(batches):
        methods = {measurement.method: for_a_population(trials, measurement.method, batch)}
        # A timeout is meant for a trial, and a population is far larger.
        unlimited = replace(setting, methods=methods, timeouts={})
        runner = _ReferenceRunner(trials.seed, unlimited, [measurement])
        runner.generator = _Batches(trials.generator, size, intervene)
        (result,) = runner.run(batch)
        if isinstance(result.value, Exception):
            is_miswritten = isinstance(result.value, ProtocolError)
            remedy = "" if is_miswritten else f" {_REMEDY}"
            raise InputError(
                f"{measurement.method} cannot find the true {measurement.outcome} for {setting}. "
                f"{describe(result.value).rstrip('.')}.{remedy}"
            ) from result.value
        value = result.value
        estimates.append(value.get("estimate", np.nan) if isinstance(value, dict) else value)
        if "ConvergenceWarning:" in result.warnings or not np.isfinite(estimates[-1]):
            raise InputError(
                f"{measurement.method} gives no finite {measurement.outcome} in {size:,} subjects "
                f"of {setting}, so it cannot find the true value. {_REMEDY}"
            )
    return estimates
