"""A sample as it is seen when events are found only at the visits."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.generators.design.follow_up import Followed, horizon_of, is_in_time
from ltrcsim.generators.sample import Sample
from ltrcsim.survival.target import interval_target


def seen_at_visits(sample: Sample, followed: Followed, joins_rows: bool) -> Sample:
    """Follow-up ends at the last visit. A subject who has none after entry is not seen.

    With `joins_rows` each subject has one row, from its entry to its last visit.
    """
    stretches = followed.in_stretches(frozenset())
    owner = stretches.owner
    if len(owner) != len(sample.y):
        raise InputError("With seen_at_visits, an observed variable can change only at a visit.")
    horizon = horizon_of(followed.values, followed.closes)
    attended = np.flatnonzero(is_in_time(stretches.due, horizon[owner]))
    if not len(attended):
        raise InputError("With seen_at_visits, nobody has a visit after their entry.")

    # Each new row runs from the start of an old row in `first` to the visit after one in `last`.
    first = last = attended
    if joins_rows:
        is_boundary = np.diff(owner[attended]) != 0
        first = attended[np.append(True, is_boundary)]
        last = attended[np.append(is_boundary, True)]
    has_event = sample.y["event"][last]
    left = np.where(has_event, sample.y["start"][last], stretches.due[last])
    right = np.where(has_event, stretches.due[last], np.inf)
    n_seen = len(np.unique(owner[last]))
    return replace(
        sample,
        X=sample.X.iloc[last] if isinstance(sample.X, pd.DataFrame) else sample.X[last],
        y=interval_target(sample.y["start"][first], left, right),
        subjects=n_seen,
        unseen=sample.unseen + len(followed.stop) - n_seen,
        hidden=sample.hidden.of_rows(last),
        groups=_at(sample.groups, last),
        subject=_at(sample.subject, last),
        recruited=_at(sample.recruited, last),
        begins_visit=stretches.begins_visit[first],
    )


def _at(column: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    return None if column is None else column[rows]
