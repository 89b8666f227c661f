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
from types import ModuleType, NoneType
from typing import Any, NamedTuple, Protocol

import numpy as np

from ltrcsim.errors import LtrcsimWarning, ProtocolError
from ltrcsim.generators.sample import Sample
from ltrcsim.models.core.estimator import SurvivalEstimator
from ltrcsim.models.regression.cox import CoxPH
from ltrcsim.models.trees.ltrcart import LTRCART
from ltrcsim.models.trees.ltrcit import LTRCIT
from ltrcsim.study.methods import Naive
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
_PLAIN_METHODS, _PLAIN_VALUES = {LTRCIT, LTRCART, CoxPH, Naive}, {NoneType, bool, int, float, str}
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
    if _is_plain(method):
        fresh = _plain_copy(method)
    else:
        fresh, X, y, groups = copy.deepcopy(method), copy.copy(X), y.copy(), copy.copy(groups)
    for k, part in enumerate(unseeded_parts(fresh)):
        part.random_state = (seed + k) % 2**32
    takes_groups = groups is not None and "groups" in inspect.signature(fresh.fit).parameters
    fitted = fresh.fit(X, y, groups=groups) if takes_groups else fresh.fit(X, y)
    return fresh if fitted is None else fitted


def _is_plain(part: Any) -> bool:
    """Whether a method holds only plain values, and is known to leave its data alone."""
    if type(part) in _PLAIN_METHODS:
        return all(map(_is_plain, vars(part).values()))
    return type(part) in _PLAIN_VALUES


def _plain_copy(method: Any) -> Any:
    """copy.deepcopy would take a third as long as the fit."""
    fresh = object.__new__(type(method))
    for name, part in vars(method).items():
        setattr(fresh, name, part if type(part) in _PLAIN_VALUES else _plain_copy(part))
    return fresh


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
        if type(part) not in _PLAIN_VALUES:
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
        by_method = itertools.groupby(measurements, lambda m: m.method)
        self._by_method = [(method, list(own)) for method, own in by_method]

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
        return self.run_together([number])[0]

    def run_together(self, numbers: Sequence[int]) -> list[list[Result]]:
        """As `run` for each trial, but with each step done for all of them before the next.

        A step's code then stays in the processor's caches, which speeds up small trials.
        """
        trials = [self.trial(number) for number in numbers]
        results: list[list[Result]] = [[] for _ in trials]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for trial in trials:
                _attempt(getattr, trial, "train")  # so that the first fit is not timed with it
            for method, measurements in self._by_method:
                fits = [self._timed_fit(trial, method, caught) for trial in trials]
                for trial, (model, seconds, of_fit), own in zip(trials, fits, results, strict=True):
                    caught[:] = of_fit
                    values = [self._value(trial, m, model) for m in measurements]
                    said = _warning_lines(caught, trial, model) if caught else ""
                    own += [Result(value, said, seconds) for value in values]
        return results

    def _timed_fit(
        self, trial: Trial, method: str, caught: list[warnings.WarningMessage]
    ) -> tuple[Any, float, list[warnings.WarningMessage]]:
        caught.clear()
        began, model = time.perf_counter(), _attempt(self.fit, trial, method)
        return model, time.perf_counter() - began, caught.copy()

    def _value(self, trial: Trial, measurement: Measurement, model: Any) -> Any:
        failed = isinstance(model, Exception)
        return model if failed else _attempt(self.measure, trial, measurement, model)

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
    names = trial.train.covariate_names if is_ours and not model.schema.named else []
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
