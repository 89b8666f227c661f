"""Steps that choose the subjects, or some of their rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.errors import NoRowsError, ProtocolError
from ltrcsim.expressions.arithmetic import worked_out
from ltrcsim.models.steps.row_expressions import RowExpression
from ltrcsim.models.steps.step import Step
from ltrcsim.models.steps.tables import names_in, table_of
from ltrcsim.support.checks import require_number
from ltrcsim.survival.cohort import Cohort, rows_of_table
from ltrcsim.survival.target import require_exact

_SEVERAL = 5  # changes, so that they are not all lost by chance


class AsDrawn(Step):
    """It says which sample a study trains on, and so leaves a new cohort as it is."""

    name = "as_drawn"
    changes_cohorts = False

    def apply(self, cohort: Cohort) -> Cohort:
        if cohort.as_drawn is None:
            raise ProtocolError(
                "as_drawn must be the first step of a method in a study of a Design."
            )
        return cohort.as_drawn

    def replay(self, cohort: Cohort) -> Cohort:
        return cohort


class Keep(Step):
    name = "keep"
    chooses_subjects = True

    def __init__(self, setting: Any) -> None:
        super().__init__(setting)
        self.expressions = [RowExpression(self.name, setting)]

    def apply(self, cohort: Cohort) -> Cohort:
        (condition,) = self.expressions
        return self._kept(cohort, condition.holds(cohort))


class Censor(Keep):
    name = "censor"
    joins_rows = True

    def apply(self, cohort: Cohort) -> Cohort:
        require_exact(cohort.y)
        (condition,) = self.expressions
        has_held = cohort.running_sum(condition.holds(cohort)) > 0
        kept = self._kept(cohort, ~has_held)
        lost = changing_columns(cohort, _SEVERAL) - changing_columns(kept, 1)
        return replace(kept, censored_changes=cohort.censored_changes | lost)


def changing_columns(cohort: Cohort, times: int) -> set[str]:
    """The covariates that change between a subject's rows at least so many times, in all."""
    earlier, later = cohort.successive
    changing = set()
    for name, column in table_of(cohort).items():
        codes = pd.factorize(column)[0]
        if np.count_nonzero(codes[earlier] != codes[later]) >= times:
            changing.add(str(name))
    return changing


class CompleteCases(Step):
    name = "complete_cases"
    chooses_subjects = True
    columns: list[str] | None = None  # the training data's, which a new cohort may exceed

    def needs_ids(self, cohort: Cohort) -> bool:
        has_gaps = bool(np.any(pd.isna(cohort.X)))
        return has_gaps and cohort.may_be_in_pieces(after_events=True)

    def apply(self, cohort: Cohort) -> Cohort:
        names = names_in(cohort)
        if self.columns is None:
            self.columns = names if self.setting is None else self._listed(names)
        present = [name for name in self.columns if name in names]
        has_gap = table_of(cohort)[present].isna().any(axis=1).to_numpy()
        return self._kept(cohort, ~np.isin(cohort.subjects, cohort.subjects[has_gap]))

    def columns_read(self, later: list[str], with_follow_up: bool) -> list[str]:
        return [*later, *(self.columns or [])] if with_follow_up else later

    def saved_state(self) -> dict[str, Any]:
        return {"columns": self.columns}

    def restore(self, saved: dict[str, Any]) -> None:
        self.columns = list(map(str, saved["columns"]))


class Landmark(Step):
    """The clock runs on: those who are kept enter at the landmark."""

    name = "landmark"
    joins_rows = True
    chooses_subjects = True

    def __init__(self, setting: Any) -> None:
        super().__init__(worked_out(setting))
        require_number("landmark", self.setting, 0)

    def apply(self, cohort: Cohort) -> Cohort:
        require_exact(cohort.y)
        time = float(self.setting)
        subject = cohort.subjects
        is_then = cohort.is_at_risk_after(time)
        if not is_then.any():
            raise NoRowsError(
                f"The step landmark leaves no rows: nobody is at risk at {time:g}. Follow-up runs "
                f"from {cohort.rows.start.min():g} to {cohort.rows.stop.max():g}."
            )

        row_then = np.full(subject.max() + 1, -1)
        row_then[subject[is_then]] = np.flatnonzero(is_then)
        was_at_risk = row_then[subject] >= 0
        as_then = rows_of_table(cohort.X, row_then[subject[was_at_risk]])
        with_states = replace(cohort, state=cohort.states)  # they move on, though X stands still
        frozen = replace(
            with_states.take(was_at_risk), X=as_then, landmark=time, censored_changes=frozenset()
        )
        return _with_rows_joined(frozen.after(time))


def _with_rows_joined(cohort: Cohort) -> Cohort:
    """Covariates no longer change, and a tree would count each of a subject's rows."""
    earlier, later = cohort.successive
    rows = cohort.rows
    goes_on = (rows.stop[earlier] == rows.start[later]) & ~cohort.after_events[later]
    goes_on &= rows.weight[earlier] == rows.weight[later]
    if not goes_on.any():
        return cohort
    continues = np.zeros(len(cohort.y), bool)
    continues[later[goes_on]] = True

    # In each subject's order of time, a joined row runs from one that begins to the next such.
    order = np.lexsort((rows.start, cohort.subjects))
    (begins,) = np.nonzero(~continues[order])
    first, last = order[begins], order[np.append(begins[1:], len(order)) - 1]
    y = cohort.y.copy()
    y[first] = cohort.y[last]
    y["start"][first] = rows.start[first]
    return replace(cohort, y=y).take(~continues)
