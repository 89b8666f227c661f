"""One trial: draw the data, fit each method to them, and measure each outcome."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ltrcsim.errors import ProtocolError
from ltrcsim.generators.sample import Sample
from ltrcsim.study.protocols import (
    Generator,
    Method,
    build,
    checked_sample,
    checked_value,
    require_needs,
)
from ltrcsim.study.seeds import stream_seed
from ltrcsim.study.setting import DATA, Measurement, Setting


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
    """May name attributes that it relies on in `model_needs` and `generator_needs`."""

    def __call__(self, model: Any, trial: Trial) -> float: ...


def fit_copy(method: Method, X: Any, y: np.ndarray, seed: int) -> Any:
    """Fit on copies, so that nothing carries over to another method or trial."""
    fresh: Any = copy.deepcopy(method)
    if getattr(fresh, "random_state", 0) is None:
        fresh.random_state = seed
    fitted = fresh.fit(copy.copy(X), y.copy())
    return fresh if fitted is None else fitted


class TrialRunner:
    """One setting's generator, with the methods and outcomes that some measurements call for."""

    def __init__(self, seed: int, setting: Setting, measurements: Sequence[Measurement]) -> None:
        self.seed, self.setting, self.measurements = seed, setting, measurements
        self.generator: Generator = build("generator", f"for {setting}", setting.generator)
        methods = {s.method for s in measurements} - {DATA}
        outcomes = {s.outcome for s in measurements if s.method != DATA}
        self.methods = {name: build("method", name, setting.methods[name]) for name in methods}
        self.outcomes: dict[str, Outcome] = {
            name: build("outcome", name, setting.outcomes[name]) for name in outcomes
        }

    def trial(self, number: int) -> Trial:
        return Trial(self.generator, self.setting.values, number, self.seed, self.setting.key)

    def fit(self, trial: Trial, method: str) -> Any:
        sample = trial.train
        if method == DATA:
            return sample
        return fit_copy(self.methods[method], sample.X, sample.y, trial.fit_seed)

    def measure(self, trial: Trial, measurement: Measurement, model: Any) -> float:
        if measurement.method == DATA:
            return getattr(model, measurement.outcome)
        outcome = self.outcomes[measurement.outcome]
        require_needs(outcome, "model", model)
        return checked_value(outcome(model, trial))

    def run(self, number: int) -> Iterator[float | Exception]:
        """Yield each measurement's value, or the exception that stood in its way."""
        trial = self.trial(number)
        models: dict[str, Any] = {}
        for measurement in self.measurements:
            if measurement.method not in models:
                models[measurement.method] = _attempt(self.fit, trial, measurement.method)
            model = models[measurement.method]
            failed = isinstance(model, Exception)
            yield model if failed else _attempt(self.measure, trial, measurement, model)

    def check_generator(self, number: int) -> None:
        """Refuse a generator that returns the wrong thing, or has randomness of its own."""
        for part in ("train", "test") if hasattr(self.generator, "test_sample") else ("train",):
            one, other = (_attempt(getattr, self.trial(number), part) for _ in range(2))
            if isinstance(one, Sample) and isinstance(other, Sample) and not _same(one, other):
                one = ProtocolError("it must draw from the rng that it is given, and no other.")
            if isinstance(one, ProtocolError):
                target = self.setting.generator["_target_"]
                raise ProtocolError(f"The generator {target} cannot be used: {one}")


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
