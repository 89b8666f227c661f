"""What every step offers."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError, NoRowsError, ProtocolError
from ltrcsim.models.steps.row_expressions import RowExpression
from ltrcsim.support.words import suggestion
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.columns import label


class Step(ABC):
    """One change to a cohort. It learns from the first that it sees, and then does the same again.

    The constructor checks the setting. A step is made anew for each fit.
    """

    name: ClassVar[str]
    changes_cohorts = True  # `replay` may do something
    chooses_subjects = False
    counts_from_entry = False
    joins_rows = False  # it treats a subject's rows as one follow-up
    other_event_time = ""  # why the curves are no longer of the time to the cohort's event

    def __init__(self, setting: Any) -> None:
        self.setting = setting
        self.expressions: list[RowExpression] = []

    @property
    def looks_along_rows(self) -> bool:
        """Whether an expression of its own reads a subject's other rows."""
        return any(expression.looks_along_rows for expression in self.expressions)

    def needs_ids(self, cohort: Cohort) -> bool:
        """Whether one piece of follow-up, taken for a subject, could change the result."""
        follows_subjects = self.joins_rows or self.looks_along_rows
        return follows_subjects and cohort.may_be_in_pieces(after_events=True)

    @abstractmethod
    def apply(self, cohort: Cohort) -> Cohort:
        """Prepare the training cohort."""

    def replay(self, cohort: Cohort) -> Cohort:
        """Prepare a new cohort, to judge the model on."""
        return self.apply(cohort)

    def new_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Prepare rows that have no follow-up. It may write to the table."""
        return table

    def derives_from(self, names: Collection[str], wanted: list[str] | None) -> bool:
        return False

    def columns_read(self, later: list[str], with_follow_up: bool) -> list[str]:
        """The columns that it must be given, if what comes `later` reads these."""
        if not with_follow_up:
            return later
        return [*later, *(name for part in self.expressions for name in part.columns)]

    @property
    def estimates(self) -> dict[str, float]:
        return {}

    def saved_state(self) -> dict[str, Any]:
        """What it learned, as plain data."""
        return {"expressions": [expression.saved_state() for expression in self.expressions]}

    def restore(self, saved: dict[str, Any]) -> None:
        for expression, state in zip(self.expressions, saved["expressions"], strict=True):
            expression.restore(state)

    def _kept(self, cohort: Cohort, chosen: np.ndarray) -> Cohort:
        if not chosen.any():
            raise NoRowsError(f"The step {self.name} leaves no rows.")
        return cohort.take(chosen)

    def _listed(self, known: list[str]) -> list[str]:
        """The setting, as a list of `known` names."""
        given = self.setting if isinstance(self.setting, list | tuple) else [self.setting]
        names = list(map(label, given))
        for name in names or [""]:
            if name not in known:
                raise ProtocolError(f"{self.name}: there is no {name!r}. {suggestion(name, known)}")
        return names


class Unrecorded(Step):
    """In a pickle of format 4, the steps that kept no record of what they did."""

    name = "unrecorded"
    chooses_subjects = True
    refusal = (
        "An earlier release fitted these steps, and kept too little to replay or save them. Fit "
        "them again, or use model.estimator_ with prepared data."
    )

    def apply(self, cohort: Cohort) -> Cohort:
        raise InputError(self.refusal)

    def saved_state(self) -> dict[str, Any]:
        raise InputError(self.refusal)
