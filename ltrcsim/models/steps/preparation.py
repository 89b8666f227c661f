"""The steps of one fit, which can be replayed on a new cohort."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, Self

from ltrcsim.errors import InputError
from ltrcsim.models.fitted.interface import Preparation, Table, any_derives_from
from ltrcsim.models.steps.columns import Derive, Impute
from ltrcsim.models.steps.endpoint import Endpoint
from ltrcsim.models.steps.follow_up import Clock, Cut, EventAt, IgnoreEntry
from ltrcsim.models.steps.selection import AsDrawn, Censor, CompleteCases, Keep, Landmark
from ltrcsim.models.steps.step import Step
from ltrcsim.models.steps.tables import as_named, has_names, names_in, require_width
from ltrcsim.models.steps.weights import Weight
from ltrcsim.support.copies import amended
from ltrcsim.support.words import suggestion
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import as_table

_KINDS = (
    *(AsDrawn, Censor, Clock, CompleteCases, Cut, Derive, Endpoint),
    *(EventAt, IgnoreEntry, Impute, Keep, Landmark, Weight),
)
STEPS: dict[str, Callable[[Any], Step]] = {kind.name: kind for kind in _KINDS}
_BARE = (AsDrawn.name, IgnoreEntry.name)


def read_steps(written: Any) -> list[Step]:
    """Check a user's list. The steps have learned nothing yet."""
    if not isinstance(written, list | tuple):
        raise InputError("steps must be a list, such as [ignore_entry, {landmark: 2}].")
    steps: list[Step] = []
    for step in written:
        if isinstance(step, dict) and len(step) != 1:
            raise InputError(f"A step has one name, and {step} has {len(step)}.")
        name, setting = next(iter(step.items())) if isinstance(step, dict) else (step, None)
        if not isinstance(name, str) or name not in STEPS:
            raise InputError(f"There is no step {name!r}. {suggestion(str(name), STEPS)}")
        if name in _BARE and setting not in (None, True):
            raise InputError(f"The step {name} takes no setting.")
        if name == AsDrawn.name and steps:
            raise InputError("as_drawn must be the first step.")
        steps.append(STEPS[name](setting))
    return steps


class FittedSteps(Preparation):
    """`first_names` are those of the covariates that the first step was given."""

    landmark = 0.0
    is_named = False  # whether they came as a DataFrame's
    precedes_a_landmark = False  # one that is among the steps of their estimator
    _counts_from_entry = False

    def __init__(self, steps: list[Step], first_names: list[str]) -> None:
        self.steps = steps
        self.first_names = first_names
        self.names = first_names

    def fit(self, cohort: Cohort) -> Cohort:
        """Let each step learn, and return what the estimator is to be fitted to."""
        prepared = self.replay_training(cohort)
        stop = prepared.y["stop"]
        self.is_named = has_names(cohort.X)
        self.names = self.first_names if prepared.X is cohort.X else names_in(prepared)
        self.landmark = prepared.landmark
        self.had_start_stop_rows = prepared.has_several_rows_of_some
        self.last_time = float(stop[stop.argmax()])
        if any(step.counts_from_entry for step in self.steps):
            # Where `keep` alone has made the entries late, it does the same in any other cohort.
            self._counts_from_entry = bool(cohort.entered_late.any())
        return prepared

    def replay_training(self, cohort: Cohort) -> Cohort:
        return self._through([step.apply for step in self.steps], cohort)

    def replay(self, cohort: Cohort) -> Cohort:
        return self._through([step.replay for step in self.steps], cohort)

    def _through(self, changes: list[Callable[[Cohort], Cohort]], cohort: Cohort) -> Cohort:
        if self.first_names and cohort.names is None and not has_names(cohort.X):
            require_width(cohort.X, self.first_names)
            cohort = amended(cohort, names=self.first_names)
        # Only the rows as they came can show that ids are lacking. Any step that needs the
        # subjects then asks for them, and is refused.
        lacks_ids = cohort.seems_in_pieces or any(step.needs_ids(cohort) for step in self.steps)
        if lacks_ids:
            cohort = replace(cohort, hides_subjects=True)
        elif not cohort.rows_are_stated:
            cohort = amended(cohort, rows_are_stated=True, rows_are_guessed=True)
        for change in changes:
            cohort = change(cohort)
        return replace(cohort, hides_subjects=False) if lacks_ids else cohort

    def new_rows(self, table: Table) -> Table:
        if not self.changes_new_rows:
            return table
        self._require_no_history()
        table = as_named(as_table(table), self.first_names)
        for step in self.steps:
            table = step.new_rows(table)
        return table

    def _require_no_history(self) -> None:
        """A row at a landmark has a past, which one row cannot show."""
        has_looked_back = False
        for step in self.steps:
            has_looked_back |= isinstance(step, Derive) and step.looks_along_rows
            if has_looked_back and (isinstance(step, Landmark) or self.precedes_a_landmark):
                raise InputError(
                    "derive looks at a subject's rows before the landmark, so one row is too "
                    "little to predict from. In Python, give the derived covariates to "
                    "model.estimator_. model.prepare(X, y, subject=) makes them of start-stop rows."
                )

    def landmark_after(self, before: float) -> float:
        has_a_say = any(isinstance(step, Landmark | Clock) for step in self.steps)
        return self.landmark if has_a_say else before

    def derives_from(self, names: Collection[str], wanted: list[str] | None) -> bool:
        return any_derives_from(self.steps, names, wanted)

    def columns_read(self, by_estimator: list[str], with_follow_up: bool) -> list[str]:
        columns = by_estimator
        for step in reversed(self.steps):
            columns = step.columns_read(columns, with_follow_up)
        if with_follow_up:  # a cohort reads these for itself
            columns = [*columns, *(k for k in ("state", "visit") if k in self._asked_of_the_cohort)]
        return list(dict.fromkeys(columns))

    @property
    def _asked_of_the_cohort(self) -> set[str]:
        asked = {"state" for step in self.steps if isinstance(step, Endpoint)}
        asked |= {"visit" for step in self.steps if isinstance(step, Weight)}
        return asked & set(self.first_names)

    @property
    def changes_cohorts(self) -> bool:
        return any(step.changes_cohorts for step in self.steps)

    @property
    def changes_new_rows(self) -> bool:
        return any(isinstance(step, Derive | Impute) for step in self.steps)

    @property
    def chooses_subjects(self) -> bool:
        return any(step.chooses_subjects for step in self.steps)

    @property
    def has_landmark(self) -> bool:
        return any(isinstance(step, Landmark) for step in self.steps)

    @property
    def looks_along_rows(self) -> bool:
        return any(isinstance(step, Derive) and step.looks_along_rows for step in self.steps)

    @property
    def counts_from_entry(self) -> bool:
        return self._counts_from_entry

    @property
    def other_event_time(self) -> str:
        return next((step.other_event_time for step in self.steps if step.other_event_time), "")

    @property
    def estimates(self) -> dict[str, float]:
        return {name: value for step in self.steps for name, value in step.estimates.items()}

    @property
    def written(self) -> list[Any]:
        """As the parameter `steps` listed them at the fit."""
        return [k.name if k.setting is None else {k.name: k.setting} for k in self.steps]

    def saved_state(self) -> dict[str, Any]:
        return {
            "first_names": self.first_names,
            "is_named": self.is_named,
            "names": self.names,
            "landmark": self.landmark,
            "last_time": self.last_time,
            "steps": [step.saved_state() for step in self.steps],
        }

    @classmethod
    def restored(cls, written: Any, saved: dict[str, Any]) -> Self:
        fitted = cls(read_steps(written), list(map(str, saved["first_names"])))
        for step, state in zip(fitted.steps, saved["steps"], strict=True):
            step.restore(state)
        fitted.is_named = bool(saved["is_named"])
        fitted.names = list(map(str, saved["names"]))
        fitted.landmark = float(saved["landmark"])
        fitted.last_time = float(saved["last_time"])
        return fitted
