"""What a generator returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ltrcsim.support.copies import amended
from ltrcsim.survival.cohort import Cohort


@dataclass(frozen=True, eq=False)
class Sample:
    """One simulated data set, as a generator returns it.

    Parameters
    ----------
    X : array or DataFrame of shape (rows, covariates)
        The covariates.
    y : structured array of shape (rows,)
        The follow-up, from `survival_target`.
    names : list of str, optional
        The covariates' names, if X is an array. The default is x1, x2 and so on.
    subjects : int, optional
        How many subjects the rows belong to. The default is one a row.
    discarded : int, default 0
        How many subjects truncation removed on the way to these.
    given : array of shape (rows,), optional
        In a test set, the time until which each row was known to be alive.
    groups : array of shape (rows,), optional
        Each row's subject, or its cluster. It is passed to a method whose `fit` takes `groups`.
    hidden : array, optional
        What the generator knows of each row and the methods do not see. Its `true_survival` can use
        it.
    subject : array of shape (rows,), optional
        Each row's subject, where `groups` does not say.
    recruited : array of shape (rows,), optional
        The calendar time at which each row's subject was at time 0. The default is 0.
    begins_visit : array of shape (rows,), optional
        Whether each row starts at a visit, and not at an entry, a transition or a jump between two.
    state : array of shape (rows,), optional
        The name of the state that each row's subject is in.
    unseen : int, default 0
        How many subjects escaped truncation and yet have no row, as they came to no visit.

    Attributes
    ----------
    covariate_names : list of str
        The names in use.
    censoring_rate : float
        The share of subjects without an event.
    truncation_rate : float
        The share of all subjects drawn who were discarded.

    Examples
    --------
    >>> import numpy as np
    >>> from ltrcsim import Sample, survival_target
    >>> sample = Sample(np.zeros((2, 1)), survival_target(stop=[1, 2], event=[1, 0]))
    >>> float(sample.censoring_rate)
    0.5
    """

    X: Any
    y: np.ndarray
    names: Sequence[str] | None = None
    subjects: int | None = None
    discarded: int = 0
    given: np.ndarray | None = None
    groups: np.ndarray | None = None
    hidden: Any = None
    subject: np.ndarray | None = None
    recruited: np.ndarray | None = None
    begins_visit: np.ndarray | None = None
    state: np.ndarray | None = None
    unseen: int = 0

    @cached_property
    def cohort(self) -> Cohort:
        cohort = Cohort.of(self.X, self.y, None, self.groups, self.subject)
        hidden = cohort.subject is None and (self.subjects or len(self.y)) < len(self.y)
        # Without groups the rows count as independent, as they do in Fu and Simonoff's study.
        groups = None if self.groups is None else cohort.groups
        return amended(
            cohort,
            groups=groups,
            hides_subjects=hidden or cohort.hides_subjects,
            names=self.covariate_names,
            recruited=self.recruited,
            rows_are_stated=True,
            begins_visit=self.begins_visit,
            state=self.state,
        )

    @property
    def covariate_names(self) -> list[str]:
        if self.names is not None:
            return list(self.names)
        if hasattr(self.X, "columns"):
            return [str(name) for name in self.X.columns]
        return [f"x{j + 1}" for j in range(self.X.shape[1])]

    @property
    def alive_until(self) -> np.ndarray:
        return np.maximum(self.y["start"], 0 if self.given is None else self.given)

    @property
    def censoring_rate(self) -> float:
        events = int(np.count_nonzero(self.y["event"]))
        if (subject := getattr(self.hidden, "subject", None)) is not None and len(self.y) > (
            self.subjects or 0
        ):
            events = len(np.unique(subject[self.y["event"]]))  # they may recur
        return 1 - events / (self.subjects or len(self.y))

    @property
    def truncation_rate(self) -> float:
        return self.discarded / (self.discarded + self.unseen + (self.subjects or len(self.y)))
