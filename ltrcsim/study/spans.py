"""The span of time that a study scores: one for all its settings, and within their follow-up."""

import inspect
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.models.steps.preparation import FittedSteps, read_steps
from ltrcsim.models.steps.tables import names_in
from ltrcsim.study.comparable import choices_of, landmark_of, our_name, steps_that_end_follow_up
from ltrcsim.study.outcomes.prediction import IntegratedSquaredError
from ltrcsim.study.outcomes.score import USUAL_SHARE, Score, exits
from ltrcsim.study.protocols import are_ours, build, generator_of
from ltrcsim.study.setting import Setting
from ltrcsim.study.trial import Trial
from ltrcsim.support.words import listing

_PILOT_SIZE = 5000
_MOST_SAMPLES = 200
_SLIGHT = 0.05  # a share of the span, or of the subjects
_LEAST_AT_RISK = 0.005  # of the subjects, at a landmark


class Lives(NamedTuple):
    """When the subjects of some pilot samples enter and leave."""

    entry: np.ndarray
    exit: np.ndarray
    first_tested: float  # the earliest start in a test set
    last_tested: float

    def rounded_down(self, time: float) -> float:
        """To two digits of the time since the first entry."""
        unit = 10.0 ** (math.floor(math.log10(max(time - self.entry.min(), 1e-300))) - 1)
        return float(f"{math.floor(time / unit + 1e-9) * unit:.12g}")

    def usual_exit(self, after: float = -np.inf) -> float:
        """A round time by which most of those who leave after `after` have left."""
        return self.rounded_down(np.quantile(self.exit[self.exit > after], USUAL_SHARE))


class Spans:
    """`settings` have their default horizons filled in, and `notes` state each score's span.

    The `excluded` settings are not run. They still count toward the horizon, so that leaving a
    cell out changes no number in another.
    """

    def __init__(self, settings: list[Setting], excluded: Sequence[Setting] = ()) -> None:
        self._excluded = excluded
        self.settings = list(settings)
        self.notes: dict[str, str] = {}
        self._lives: dict[str, Lives | None] = {}
        self._outcomes: dict[str, Any] = {}
        for name in settings[0].outcomes:
            scores = [self._built(name, setting.outcomes[name]) for setting in settings]
            if all(isinstance(score, Score) and score.has_span for score in scores):
                self._settle(name, scores)

    def _built(self, name: str, spec: Any) -> Any:
        if repr(spec) not in self._outcomes:
            self._outcomes[repr(spec)] = build("outcome", name, spec)
        return self._outcomes[repr(spec)]

    def _settle(self, name: str, scores: list[Score]) -> None:
        pilots = [self._pilot(setting, name) for setting in self.settings]
        ends = [own.usual_exit() for own in pilots if own]
        if not ends or "horizon" not in inspect.signature(type(scores[0])).parameters:
            return
        if not all(score.horizon for score in scores):
            others = [self._pilot(setting, name) for setting in self._excluded]
            ends += [lives.usual_exit() for lives in others if lives]
        landmarks, horizons = [], []
        for k, (score, lives) in enumerate(zip(scores, pilots, strict=True)):
            setting = self.settings[k]
            landmark = score.given
            if landmark is None and setting.methods_of(name):
                landmark = landmark_of(setting.methods[setting.methods_of(name)[0]])
            horizon = score.horizon or min(ends)
            if lives:
                _require_scorable(name, score, setting, lives, landmark, horizon)
            spec = setting.outcomes[name] | {"horizon": horizon}
            self.settings[k] = replace(setting, outcomes=setting.outcomes | {name: spec})
            landmarks.append(landmark)
            horizons.append(horizon)
        is_late = any(own and own.first_tested > 0 for own in pilots)
        self.notes[name] = _in_words(scores[0], landmarks, horizons, is_late)
        first = self.settings[0]
        if any("clock" in repr(choices_of(first.methods[m])) for m in first.methods_of(name)):
            self.notes[name] += " Those times are on the clock that the methods' steps start."
        has_oracle = any(our_name(spec) == "Oracle" for spec in self.settings[0].methods.values())
        if has_oracle or isinstance(scores[0], IntegratedSquaredError):
            self.notes[name] += self._on_unseen_causes()

    def _on_unseen_causes(self) -> str:
        setting = self.settings[0]
        is_ours = are_ours(setting.generator)
        names = getattr(generator_of(setting), "known_only_to_the_truth", []) if is_ours else []
        if not names:
            return ""
        return (
            f" The true curves also know {listing(names)}, which the methods do not see, so "
            "every method may stay some way from them."
        )

    def _pilot(self, setting: Setting, outcome: str) -> Lives | None:
        methods = setting.methods_of(outcome)
        steps = steps_that_end_follow_up(setting.methods[methods[0]]) if methods else []
        generator = setting.generator
        counts_events = generator.get("stop_after_events") or "events" in repr(steps)
        if are_ours(generator) and generator.get("n") and not counts_events:
            # Adding a size to the grid must not move the horizon, or every trial would be rerun.
            generator = generator | {"n": _PILOT_SIZE}
        key = repr([generator, steps, setting.test_set.get("entry")])
        if key not in self._lives:
            try:
                with warnings.catch_warnings(action="ignore"):
                    self._lives[key] = _lives_of(replace(setting, generator=generator), steps)
            except Exception:  # the first trial meets the same fault, and says where it lies
                self._lives[key] = None
        return self._lives[key]


def _lives_of(setting: Setting, steps: list[Any]) -> Lives:
    generator = generator_of(setting)
    entries, last_stops = [], []
    for number in range(_MOST_SAMPLES):
        trial = Trial(generator, {}, number, 0, "span", setting.test_set)
        cohort = trial.train.cohort
        if steps:
            cohort = FittedSteps(read_steps(steps), names_in(cohort)).fit(cohort)
        is_first = ... if cohort.hides_subjects else cohort.is_first
        entries.append(cohort.y["start"][is_first])
        last_stops.append(exits(cohort))
        if sum(map(len, last_stops)) >= _PILOT_SIZE:
            break
    entry = np.concatenate(entries)
    first_tested = trial.test.alive_until.min()
    if any("clock" in step for step in steps):
        first_tested = entry.min()
    return Lives(
        entry, np.concatenate(last_stops), float(first_tested), float(trial.test.y["stop"].max())
    )


def _require_scorable(
    name: str, score: Score, setting: Setting, lives: Lives, landmark: float | None, horizon: float
) -> None:
    key = f"outcomes.{name}"
    first_entry = lives.entry.min()
    start = first_entry if landmark is None else landmark
    is_at_risk = (lives.entry <= start) & (start < lives.exit)
    if landmark is not None and is_at_risk.mean() < _LEAST_AT_RISK:
        middle = lives.rounded_down(np.median((lives.entry + lives.exit) / 2))
        raise InputError(
            f"Hardly anyone is at risk at time {landmark:g}, at {setting}. Set {key}.given to a "
            f"time within the follow-up, such as {middle:g}."
        )
    if horizon <= start:
        later = lives.usual_exit(after=start)
        raise InputError(
            f"The outcome {name} would end at {horizon:g}, but at {setting} it starts at "
            f"{start:.3g}. Set {key}.horizon to a later time, such as {later:g}, or to one that "
            "the grid gives each setting."
        )
    if score.horizon is None and np.mean(lives.exit[lives.exit > start] <= horizon) < _SLIGHT:
        usual = lives.usual_exit(after=start)
        raise InputError(
            f"The outcome {name} would end at {horizon:g}, where some setting's follow-up does. "
            f"But at {setting} hardly anything has happened by then. Set {key}.horizon to that or "
            f"another time, or to one that the grid gives each setting, such as {usual:g} there."
        )
    # The last visit, or the last of a pilot's exits, falls a little short of the study's end.
    last = lives.exit.max()
    reach = max(last, min(lives.last_tested, last + _SLIGHT * (last - first_entry)))
    if horizon > reach * (1 + 1e-9) and not getattr(score, "hold_flat", False):
        usual = lives.usual_exit()
        extrapolating = ""
        if hasattr(score, "hold_flat"):
            extrapolating = f" To judge extrapolation, add +{key}.hold_flat=true."
        raise InputError(
            f"{key}.horizon is {horizon:g}, but at {setting} follow-up ends by "
            f"{lives.exit.max():.3g}. Set it to an earlier time, such as {usual:g}.{extrapolating}"
        )
    is_before_the_data = first_entry - lives.first_tested > _SLIGHT * horizon
    if landmark is None and is_before_the_data and setting.test_set.get("entry", True):
        middle = lives.rounded_down(np.median(lives.entry) + 0.01 * (horizon - first_entry))
        raise InputError(
            f"At {setting} nobody enters before {first_entry:.3g}, but the test set starts at "
            f"{lives.first_tested:.3g}. Set {key}.given to a time when many are at risk, such as "
            f"{middle:g}. Or, in a generator of your own, let test_sample take the argument enters."
        )


def _in_words(
    score: Score, landmarks: list[float | None], horizons: list[float], is_late: bool
) -> str:
    """What follows the outcome's name in a table's note."""

    def time(values: list[Any], what: str) -> str:
        return f"time {values[0]:g}" if len(set(values)) == 1 else f"the setting's {what}"

    who = "new subjects, from " + ("their entry" if is_late else "time 0")
    if any(landmark is not None for landmark in landmarks):
        who = f"new subjects who are at risk at {time(landmarks, 'landmark')}, from then"
    return f"is of {score.subject_matter}{who} to {time(horizons, 'horizon')}."
