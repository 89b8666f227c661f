"""One trial: draw the data, fit each method to them, and measure each outcome.

No part of a study can change another's result, by one rule: a plug-in is only ever handed copies.
`fit_method` applies it to fitting, and `TrialRunner.measure` to all that an outcome sees. Our own
parts never write to what they are handed, so among themselves they share it.
"""

import copy
import itertools
import pickle
import time
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from types import ModuleType, NoneType
from typing import Any, NamedTuple, cast

import numpy as np

from ltrcsim.errors import (
    FewEventsWarning,
    KilledError,
    MissingValuesError,
    NotOfferedError,
    ProtocolError,
)
from ltrcsim.generators.sample import Sample
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.models.fitted.fitting import fit_method
from ltrcsim.models.fitted.interface import FittedModel
from ltrcsim.models.steps.chain import Steps
from ltrcsim.models.steps.preparation import read_steps
from ltrcsim.models.steps.selection import AsDrawn
from ltrcsim.study.protocols import (
    are_ours,
    build,
    checked_sample,
    checked_value,
    generator_of,
    maker,
    options_of_test_sample,
    outcome_traits,
    require_needs,
)
from ltrcsim.study.rules import with_rules
from ltrcsim.study.seeds import stream_seed
from ltrcsim.study.setting import DATA, Measurement, Setting
from ltrcsim.study.timeouts import needs_fit_process, with_r_timeout
from ltrcsim.study.usage import cpu_seconds
from ltrcsim.study.watch import stopwatch
from ltrcsim.study.watch.failures import Failure
from ltrcsim.study.watch.fit_process import SECONDS_TO_START, TimeLimitError, in_fit_process
from ltrcsim.study.watch.slow_fits import Watch
from ltrcsim.support.copies import amended, own_copy
from ltrcsim.survival.brier import BrierScorer
from ltrcsim.survival.cohort import Cohort

_DEEPEST = 6
_STARTED: set[str] = set()  # a method's first fit in a process loads its code, and is not timed
_PLAIN_VALUES = {NoneType, bool, int, float, str}
_ABOUT_CODE = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)


class Trial:
    """What an outcome may look at: `train`, `test`, `generator`, `setting` and `number`.

    The samples are drawn once, when first asked for, and the training sample always first.
    """

    def __init__(
        self,
        generator: Any,
        setting: dict[str, Any],
        number: int,
        seed: int,
        setting_key: str,
        test_set: Mapping[str, Any] | None = None,
    ) -> None:
        self._test_options = options_of_test_sample(generator, test_set or {})
        self._generator, self._setting, self._number = generator, setting, number
        self._stream = seed, setting_key, number
        self.method = ""  # the one that is being measured
        self._scorers: dict[str, BrierScorer] = {}
        self.setting, self.number = dict(setting), number
        self._copy_samples = self._copy_generator = False

    def hand_over(self, copy_samples: bool, copy_generator: bool) -> None:
        """Forget what the last part was handed, and say what the next one gets copies of."""
        if not (copy_samples or copy_generator or self._copy_samples or self._copy_generator):
            return  # from one of our parts to another
        for name in ("train", "test", "from_zero", "generator"):
            vars(self).pop(name, None)
        self.setting, self.number = dict(self._setting), self._number
        self._copy_samples, self._copy_generator = copy_samples, copy_generator

    @cached_property
    def train(self) -> Sample:
        return own_copy(self._train) if self._copy_samples else self._train

    @cached_property
    def test(self) -> Sample:
        return own_copy(self._test) if self._copy_samples else self._test

    @cached_property
    def from_zero(self) -> Sample:
        """New subjects with no delayed entry, over whom an estimand's curve is averaged."""
        return own_copy(self._from_zero) if self._copy_samples else self._from_zero

    @cached_property
    def generator(self) -> Any:
        if not self._copy_generator:
            return self._generator
        for sample in ("_train", "_test"):  # a generator may remember what it drew for them
            _attempt(getattr, self, sample)
        return own_copy(self._generator)

    @staticmethod
    def draw_together(trials: Sequence["Trial"]) -> None:
        """Draw the training samples of one setting's trials at once, if the generator can."""
        generator = trials[0]._generator
        if len(trials) > 1 and "samples_at_once" in vars(type(generator)):
            samples = generator.samples_at_once([trial._rng("train") for trial in trials])
            for trial, sample in zip(trials, samples, strict=False):
                vars(trial)["_train"] = sample

    def as_drawn(self) -> Cohort | None:
        """The training sample before truncation and missing values, if the generator has it."""
        draw = getattr(self._generator, "sample_as_drawn", None)
        return draw and draw(self._rng("train")).cohort

    def brier_scorer(self, rule: str) -> BrierScorer:
        """Of the test set. It is prepared once for all parts that share that set."""
        if self._copy_samples:
            return new_brier_scorer(self, rule)
        if rule not in self._scorers:
            self._scorers[rule] = new_brier_scorer(self, rule)
        return self._scorers[rule]

    @cached_property
    def fit_seed(self) -> int:
        """The same for every method, so that two variants of one method share their folds."""
        return stream_seed(*self._stream, "fit") % 2**32

    @cached_property
    def _train(self) -> Sample:
        return checked_sample(self._generator.sample(self._rng("train")))

    @cached_property
    def _test(self) -> Sample:
        return self._new_subjects(**self._test_options) if self._test_options else self._from_zero

    @cached_property
    def _from_zero(self) -> Sample:
        return self._new_subjects()

    def _new_subjects(self, **options: Any) -> Sample:
        draw = self._generator.test_sample
        _attempt(getattr, self, "_train")
        return checked_sample(draw(self._rng("test"), **options))

    def _rng(self, stream: str) -> np.random.Generator:
        return np.random.default_rng(stream_seed(*self._stream, stream))


def training_end(trial: Trial) -> float:
    """Where the paper's IBS stops, for every method alike."""
    return float(trial.train.y["stop"].max())


def new_brier_scorer(trial: Trial, rule: str) -> BrierScorer:
    test = trial.test
    subject = None if test.groups is None and test.subject is None else test.cohort.subject
    return BrierScorer(test.y, None, subject, None, rule, training_end(trial))


class Result(NamedTuple):
    """One measurement of one trial. The warnings and the time are also those of its fit."""

    value: float | dict[str, float] | Exception
    warnings: str
    seconds: float
    p_value: float = np.nan

    @property
    def failure(self) -> Exception | None:
        """An outcome that the model cannot give is no failure."""
        is_error = isinstance(self.value, Exception) and not isinstance(self.value, NotOfferedError)
        return cast(Exception, self.value) if is_error else None


class MethodResults(NamedTuple):
    """One method's results in some trials, with a row for each, and the CPU time they took."""

    method: str
    rows: list[list[Result]]
    cpu_seconds: float


def fit_copy(method: Any, cohort: Cohort, seed: int) -> Any:
    return fit_method(seeded(copy.deepcopy(method), seed), cohort)


def seeded(method: Any, seed: int) -> Any:
    for k, part in enumerate(unseeded_parts(method)):
        part.random_state = (seed + k) % 2**32
    return method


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
        self.generator: Any = generator_of(setting)
        self._planned_events = getattr(self.generator, "planned_events", None)
        methods = {m.method for m in measurements} - {DATA}
        outcomes = {m.outcome for m in measurements if m.method != DATA}
        specs = {
            name: with_r_timeout(with_rules(setting.methods[name]), setting.timeouts.get(name))
            for name in methods
        }
        self.methods = {name: build("method", name, spec) for name, spec in specs.items()}
        self.outcomes = {name: build("outcome", name, setting.outcomes[name]) for name in outcomes}
        self._rates = {k for k, o in self.outcomes.items() if outcome_traits(o)["kind"] == "rate"}
        # Estimands draw new subjects of their own.
        own = (built for name, built in self.outcomes.items() if name not in setting.estimands)
        needs = (getattr(outcome, "generator_needs", ()) for outcome in own)
        self._needs_test_set = any("test_sample" in wanted for wanted in needs)
        self._our_outcomes = {name for name in outcomes if are_ours(setting.outcomes[name])}
        self._adapting_outcomes = {k for k, built in self.outcomes.items() if _adapts_models(built)}
        self._our_fits = {  # after `build`, which imports the classes
            m: maker(specs[m]) for m in methods if are_ours([setting.generator, setting.methods[m]])
        }
        self._unseeded = {m for m in self._our_fits if [*unseeded_parts(self.methods[m])]}
        self._as_drawn = {m for m, built in self.methods.items() if _trains_as_drawn(built)}
        by_method = itertools.groupby(measurements, lambda m: m.method)
        self._by_method = {method: list(own) for method, own in by_method}
        self._limits = {m: setting.timeouts[m] for m in methods if needs_fit_process(setting, m)}
        self._watches = {method: Watch(method, str(setting)) for method in methods}
        self.cpu_seconds: dict[str, float] = defaultdict(float)  # by method; DATA's is for drawing

    def trial(self, number: int) -> Trial:
        return Trial(
            self.generator,
            self.setting.values,
            number,
            self.seed,
            self.setting.stream,
            self.setting.test_set,
        )

    def fit(self, trial: Trial, method: str) -> Any:
        trial.hand_over(copy_samples=False, copy_generator=False)
        sample = trial.train
        if method == DATA:
            return sample
        if self._planned_events and sample.y["event"].sum() < self._planned_events:
            warnings.warn("The trial ended short of stop_after_events.", FewEventsWarning, 1)
        cohort = sample.cohort
        if method in self._as_drawn:
            cohort = amended(cohort, as_drawn=trial.as_drawn())
        watch = self._watches[method]
        watch.begin(trial.number)
        if method in self._limits:
            stopwatch.start(method, trial.number, self._limits[method])
        try:
            return self._fit_to(cohort, trial, method)
        finally:
            stopwatch.stop()
            watch.end()

    def _fit_to(self, cohort: Cohort, trial: Trial, method: str) -> Any:
        if method in self._our_fits:
            fresh = self._our_fits[method]()
            if method in self._unseeded:
                seeded(fresh, trial.fit_seed)
            return fit_method(fresh, cohort)
        return fit_copy(self.methods[method], cohort, trial.fit_seed)

    def measure(
        self, trial: Trial, measurement: Measurement, model: Any, adapted: FittedModel | None = None
    ) -> float | dict[str, float]:
        """`adapted` is the same model behind the interface, if the caller has that already."""
        method, name, _ = measurement
        if method == DATA:
            return getattr(model, name)
        is_plug_in = name not in self._our_outcomes
        if name in self._adapting_outcomes:
            adapted = adapted or as_fitted(model)
            require_needs(self.outcomes[name], "model", adapted.estimator)
            model = model if is_plug_in else adapted
        else:
            model = _for_a_plug_in(model)
            require_needs(self.outcomes[name], "model", model)
        trial.method = method
        # Our outcomes pass the samples on to the model and the generator.
        trial.hand_over(is_plug_in or method not in self._our_fits, copy_generator=is_plug_in)
        if is_plug_in and measurement != self._by_method[method][-1]:
            model = own_copy(model)
        try:
            return checked_value(self.outcomes[name](model, trial), name in self._rates)
        except MissingValuesError as error:
            if method not in self._as_drawn:
                raise
            raise NotOfferedError(
                "the test set has missing values. To judge it on the complete subjects, put "
                "complete_cases after as_drawn."
            ) from error

    def run(self, number: int) -> list[Result]:
        """Each measurement's result, whose value may be the exception that stood in its way."""
        return self.run_together([number])[0]

    def run_together(self, numbers: Sequence[int]) -> list[list[Result]]:
        """As `run` for each trial, but with each step done for all of them before the next.

        A step's code then stays in the processor's caches. That saves 10% to 15% of the time of
        the paper's experiments.
        """
        if self._limits:
            parts = list(self._run_with_limits(numbers))
        else:
            parts = list(self._run_methods(numbers, list(self._by_method)))
        results: list[list[Result]] = [[] for _ in numbers]
        for part in parts:
            self.cpu_seconds[part.method] += part.cpu_seconds
            for row, more in zip(results, part.rows, strict=True):
                row += more
        return results

    def _run_methods(
        self,
        numbers: Sequence[int],
        methods: Sequence[str],
        overruns: Collection[tuple[str, int]] = (),
    ) -> Iterator[MethodResults]:
        """The fits in `overruns`, by method and trial, are known to pass their timeout."""
        trials = [self.trial(number) for number in numbers]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            began = cpu_seconds()
            self._draw(trials)
            yield MethodResults(DATA, [[] for _ in trials], cpu_seconds() - began)
            for method in methods:
                began = cpu_seconds()
                fits = [
                    self._overrun(method, number)
                    if (method, number) in overruns
                    else self._timed_fit(trial, method, caught)
                    for trial, number in zip(trials, numbers, strict=True)
                ]
                rows = []
                for trial, (model, seconds, of_fit) in zip(trials, fits, strict=True):
                    caught[:] = of_fit
                    adapted = _adapted(method, model)
                    values = [
                        self._value(trial, m, model, adapted) for m in self._by_method[method]
                    ]
                    said = _warning_lines(caught) if caught else ""
                    p = _p_value(adapted)
                    rows.append([Result(value, said, seconds, p) for value in values])
                yield MethodResults(method, rows, cpu_seconds() - began)

    def _run_with_limits(self, numbers: Sequence[int]) -> Iterator[MethodResults]:
        """In the fit process. After a timeout, another goes on from the method that it was at."""
        methods = list(self._by_method)
        overruns: set[tuple[str, int]] = set()
        while methods:
            request = self._pickled, numbers, methods.copy(), overruns
            try:
                for part in in_fit_process(_run_in_fit_process, *request):
                    if part.rows[0]:  # and not just the time of the draws
                        methods.remove(part.method)
                    yield _with_values(part, Failure, Failure.as_error)
            except TimeLimitError as stopped:
                overruns.add((stopped.method, stopped.trial))
                lost = self._limits[stopped.method] + SECONDS_TO_START
                yield MethodResults(stopped.method, [[] for _ in numbers], lost)

    @cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps((self.seed, self.setting, self.measurements))

    def _overrun(self, method: str, number: int) -> tuple[Any, float, list[Any]]:
        """In place of `_timed_fit`."""
        limit = self._limits[method]
        return TimeLimitError(method, number, limit), limit, []

    def _draw(self, trials: list[Trial]) -> None:
        """Beforehand, so that the first fit is not timed with it."""
        trial = trials[0]
        try:
            _attempt(Trial.draw_together, trials)
            for trial in trials:
                _attempt(getattr, trial, "train")
            for trial in trials if self._needs_test_set else ():
                _attempt(getattr, trial, "_test")
        except MemoryError as error:
            raise self._out_of_memory(error, trial, "the generator") from error

    def _out_of_memory(self, error: MemoryError, trial: Trial, part: str) -> KilledError:
        cause = str(error) if isinstance(error, KilledError) else "Out of memory."
        return KilledError(
            f"{cause} That was in trial {trial.number} of {part}, at {self.setting}. If it happens "
            "again, give the run more memory or fewer jobs, or leave that setting out."
        )

    def _timed_fit(
        self, trial: Trial, method: str, caught: list[warnings.WarningMessage]
    ) -> tuple[Any, float, list[warnings.WarningMessage]]:
        caught.clear()
        began = time.perf_counter()
        try:
            model = _attempt(self.fit, trial, method)
        except MemoryError as error:
            raise self._out_of_memory(error, trial, f"the method {method}") from error
        seconds = time.perf_counter() - began if method in _STARTED else np.nan
        _STARTED.add(method)
        return model, seconds, caught.copy()

    def _value(
        self, trial: Trial, measurement: Measurement, model: Any, adapted: FittedModel | None
    ) -> Any:
        if isinstance(model, Exception):
            return model
        try:
            return _attempt(self.measure, trial, measurement, model, adapted)
        except MemoryError as error:
            part = f"the outcome {measurement.outcome} of {measurement.method}"
            raise self._out_of_memory(error, trial, part) from error

    def check_generator(self, number: int) -> None:
        """Refuse a generator that returns the wrong thing, or has randomness of its own."""
        for part in ("train", "test") if hasattr(self.generator, "test_sample") else ("train",):
            one, other = (_attempt(getattr, self.trial(number), part) for _ in range(2))
            fault = one if isinstance(one, ProtocolError) else self._moving_truth()
            if isinstance(one, Sample) and isinstance(other, Sample) and not _same(one, other):
                fault = ProtocolError("it must draw from the rng that it is given, and no other.")
            if fault is not None:
                target = self.setting.generator["_target_"]
                raise ProtocolError(f"The generator {target} cannot be used: {fault}")

    def _moving_truth(self) -> ProtocolError | None:
        """A setting's true values are read once, before anything is drawn."""
        now = getattr(self.generator, "true_coefficients", {})
        for name, spec in self.setting.estimands.items():
            stated = None if "truth" in spec else self.setting.truths.get(name)
            if stated is not None and now.get(spec["coefficient"]) != stated:
                return ProtocolError(
                    f"its true coefficient of {spec['coefficient']!r} changes with its draws. "
                    "Write an outcome that returns the estimate less that trial's truth, and "
                    "make it an estimand with truth: 0."
                )
        return None


def _run_in_fit_process(runner: bytes, *request: Any) -> Iterator[MethodResults]:
    for part in _unpickled_runner(runner)._run_methods(*request):
        yield _with_values(part, Exception, Failure.of)


@lru_cache(maxsize=1)
def _unpickled_runner(arguments: bytes) -> TrialRunner:
    return TrialRunner(*pickle.loads(arguments))


def _with_values(part: MethodResults, kind: type, convert: Any) -> MethodResults:
    """Convert the values that are of one kind."""
    rows = [
        [r._replace(value=convert(r.value)) if isinstance(r.value, kind) else r for r in row]
        for row in part.rows
    ]
    return part._replace(rows=rows)


def _adapts_models(outcome: Any) -> bool:
    """Whether it is one of our outcomes, or a subclass, and so sees through steps and pipelines."""
    homes = (kind.__module__ for kind in type(outcome).__mro__)
    return any(home.startswith("ltrcsim.study.outcomes") for home in homes)


def _for_a_plug_in(model: Any) -> Any:
    """A user's outcome gets a user's model itself, where the steps have nothing to add to it."""
    while isinstance(model, Steps) and not as_fitted(model).is_ours:
        preparation = model.preparation_
        if preparation.changes_new_rows or preparation.landmark or preparation.estimates:
            break
        model = model.estimator_
    return model


def _trains_as_drawn(method: Any) -> bool:
    steps = read_steps(method.written_steps()) if isinstance(method, Steps) else []
    return any(isinstance(step, AsDrawn) for step in steps)


def _adapted(method: str, model: Any) -> FittedModel | None:
    """Once for all of a fit's outcomes. A fault is left for each of them to meet."""
    if method == DATA or isinstance(model, Exception):
        return None
    adapted = _attempt(as_fitted, model)
    return None if isinstance(adapted, Exception) else adapted


def _p_value(model: FittedModel | None) -> float:
    """A plug-in's may be anything."""
    p = None if model is None else _attempt(getattr, model, "p_value")
    p = np.nan if p is None else _attempt(float, p)
    return p if isinstance(p, float) else np.nan


def _warning_lines(caught: list[warnings.WarningMessage]) -> str:
    lines = [
        f"{warning.category.__name__}: {' '.join(str(warning.message).split())[:300]}"
        for warning in caught
        if not issubclass(warning.category, _ABOUT_CODE)
    ]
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
    except SystemExit as stop:  # it would end the whole run, and perhaps with status 0
        return RuntimeError(f"it called sys.exit({stop.code!r})").with_traceback(stop.__traceback__)
    except Exception as error:
        return error
