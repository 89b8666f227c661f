"""One trial: draw the data, fit each method to them, and measure each outcome."""

import copy
import inspect
import itertools
import re
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

from ltrcsim.errors import LtrcsimWarning, ProtocolError
from ltrcsim.generators.sample import Sample
from ltrcsim.models.base import SurvivalEstimator
from ltrcsim.study.protocols import (
    Generator,
    Method,
    build,
    checked_sample,
    checked_value,
    outcome_traits,
    require_needs,
)
from ltrcsim.study.seeds import stream_seed
from ltrcsim.study.setting import DATA, Measurement, Setting

_DEEPEST = 6
_ABOUT_CODE = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)


@dataclass
class Trial:
    """What an outcome may look at. `train` and `test` are drawn once, when first asked for."""

    generator: Any
    setting: dict[str, Any]
    number: int
    _seed: int
    _setting_key: str

    @cached_property
    def train(self) -> Sample:
        return checked_sample(self.generator.sample(self._rng("train")))

    @cached_property
    def test(self) -> Sample:
        return checked_sample(self.generator.test_sample(self._rng("test")))

    @cached_property
    def fit_seed(self) -> int:
        """The same for every method, so that two variants of one method share their folds."""
        return stream_seed(self._seed, self._setting_key, self.number, "fit") % 2**32

    def _rng(self, stream: str) -> np.random.Generator:
        return np.random.default_rng(
            stream_seed(self._seed, self._setting_key, self.number, stream)
        )


class Outcome(Protocol):
    """May name attributes that it relies on in `model_needs` and `generator_needs`.

    May declare its `kind`, "rate", "count" or "mean", and that `higher_is_better`.
    """

    def __call__(self, model: Any, trial: Trial) -> Any: ...


class Result(NamedTuple):
    """One measurement of one trial. The warnings and the time are also those of its fit."""

    value: float | dict[str, float] | Exception
    warnings: str
    seconds: float


def fit_copy(method: Method, X: Any, y: np.ndarray, seed: int, groups: Any = None) -> Any:
    """Fit on copies, so that nothing carries over to another method or trial."""
    fresh: Any = copy.deepcopy(method)
    for k, part in enumerate(unseeded_parts(fresh)):
        part.random_state = (seed + k) % 2**32
    takes_groups = groups is not None and "groups" in inspect.signature(fresh.fit).parameters
    fitted = fresh.fit(
        copy.copy(X), y.copy(), **({"groups": groups.copy()} if takes_groups else {})
    )
    return fresh if fitted is None else fitted


def unseeded_parts(method: Any, depth: int = 0) -> Iterator[Any]:
    """The method and the estimators inside it, as in a pipeline, whose `random_state` is None."""
    if getattr(method, "random_state", 0) is None:
        yield method
    parts: Iterable[Any] = method if isinstance(method, list | tuple) else ()
    if isinstance(method, dict):
        parts = method.values()
    elif hasattr(method, "__dict__") and not isinstance(method, type | ModuleType):
        parts = vars(method).values()
    for part in parts if depth < _DEEPEST else ():
        if not (part is None or isinstance(part, str | int | float)):
            yield from unseeded_parts(part, depth + 1)


class TrialRunner:
    """One setting's generator, with the methods and outcomes that some measurements call for."""

    def __init__(self, seed: int, setting: Setting, measurements: Sequence[Measurement]) -> None:
        self.seed, self.setting, self.measurements = seed, setting, measurements
        self.generator: Generator = build("generator", f"for {setting}", setting.generator)
        methods = {m.method for m in measurements} - {DATA}
        outcomes = {m.outcome for m in measurements if m.method != DATA}
        self.methods = {name: build("method", name, setting.methods[name]) for name in methods}
        self.outcomes: dict[str, Outcome] = {
            name: build("outcome", name, setting.outcomes[name]) for name in outcomes
        }
        self._rates = {k for k, o in self.outcomes.items() if outcome_traits(o)["kind"] == "rate"}

    def trial(self, number: int) -> Trial:
        return Trial(self.generator, self.setting.values, number, self.seed, self.setting.stream)

    def fit(self, trial: Trial, method: str) -> Any:
        sample = trial.train
        if method == DATA:
            return sample
        return fit_copy(self.methods[method], sample.X, sample.y, trial.fit_seed, sample.groups)

    def measure(
        self, trial: Trial, measurement: Measurement, model: Any
    ) -> float | dict[str, float]:
        if measurement.method == DATA:
            return getattr(model, measurement.outcome)
        outcome = self.outcomes[measurement.outcome]
        require_needs(outcome, "model", model)
        return checked_value(outcome(model, trial), measurement.outcome in self._rates)

    def run(self, number: int) -> list[Result]:
        """Each measurement's result, whose value may be the exception that stood in its way."""
        trial, results = self.trial(number), []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            _attempt(getattr, trial, "train")  # so that the first fit is not timed with it
            for method, own in itertools.groupby(self.measurements, lambda m: m.method):
                caught.clear()
                began, model = time.perf_counter(), _attempt(self.fit, trial, method)
                seconds, failed = time.perf_counter() - began, isinstance(model, Exception)
                values = [model if failed else _attempt(self.measure, trial, m, model) for m in own]
                said = _warning_lines(caught, trial, model) if caught else ""
                results += [Result(value, said, seconds) for value in values]
        return results

    def check_generator(self, number: int) -> None:
        """Refuse a generator that returns the wrong thing, or has randomness of its own."""
        for part in ("train", "test") if hasattr(self.generator, "test_sample") else ("train",):
            one, other = (_attempt(getattr, self.trial(number), part) for _ in range(2))
            if isinstance(one, Sample) and isinstance(other, Sample) and not _same(one, other):
                one = ProtocolError("it must draw from the rng that it is given, and no other.")
            if isinstance(one, ProtocolError):
                target = self.setting.generator["_target_"]
                raise ProtocolError(f"The generator {target} cannot be used: {one}")


def _warning_lines(caught: list[warnings.WarningMessage], trial: Trial, model: Any) -> str:
    """Our estimators call an array's columns x0, x1 and so on. Give them the generator's names."""
    is_ours = isinstance(model, SurvivalEstimator) and model.__sklearn_is_fitted__()
    names = trial.train.covariate_names if is_ours and not model._schema.named else []
    lines = []
    for warning in (w for w in caught if not issubclass(w.category, _ABOUT_CODE)):
        text = " ".join(str(warning.message).split())[:300]
        if (
            names
            and issubclass(warning.category, LtrcsimWarning)
            and len(names) == model.n_features_in_
        ):
            text = re.sub(r"'x(\d+)'", lambda match: repr(names[int(match[1])]), text)
        lines.append(f"{warning.category.__name__}: {text}")
    return "\n".join(list(dict.fromkeys(lines))[:5])


def _same(one: Sample, other: Sample) -> bool:
    same_x = one.X.equals(other.X) if hasattr(one.X, "equals") else None
    if same_x is None:
        same_x = np.array_equal(one.X, other.X, equal_nan=one.X.dtype.kind == "f")
    return same_x and np.array_equal(one.y, other.y)


def _attempt(action: Any, *arguments: Any) -> Any:
    try:
        return action(*arguments)
    except MemoryError:
        raise  # the machine's fault, not the trial's: leave the trial to be run again
    except Exception as error:
        return error
