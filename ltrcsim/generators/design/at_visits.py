"""A sample as it is seen when events are found only at the visits."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.generators.design.follow_up import CENSORING, RECRUITMENT, Followed
from ltrcsim.generators.design.history import DUE
from ltrcsim.generators.sample import Sample
from ltrcsim.survival.target import interval_target


def seen_at_visits(sample: Sample, followed: Followed, joins_rows: bool) -> Sample:
    """Follow-up ends at the last visit. A subject who has none after entry is not seen."""
    owner, stretches = followed.in_stretches([DUE], frozenset())
    if len(owner) != len(sample.y):
        raise InputError("With seen_at_visits, an observed variable can change only at a visit.")
    due, values = stretches.values[DUE], followed.values
    last_chance = np.minimum(values[CENSORING], followed.closes - values[RECRUITMENT])
    (kept,) = np.nonzero(due <= last_chance[owner] * (1 + 1e-9))
    if not len(kept):
        raise InputError("With seen_at_visits, nobody has a visit after their entry.")
    start = sample.y["start"][kept]
    if joins_rows:
        kept = kept[np.append(np.diff(owner[kept]) != 0, True)]
        start = followed.start[owner[kept]]
    y, due = sample.y[kept], due[kept]
    left, right = np.where(y["event"], y["start"], due), np.where(y["event"], due, np.inf)
    names = (
        name for name in ("groups", "subject", "recruited") if getattr(sample, name) is not None
    )
    return replace(
        sample,
        X=sample.X.iloc[kept] if isinstance(sample.X, pd.DataFrame) else sample.X[kept],
        y=interval_target(start, left, right),
        subjects=len(np.unique(owner[kept])),
        hidden=sample.hidden._replace(subject=owner[kept], columns=sample.hidden.columns[:, kept]),
        **{name: getattr(sample, name)[kept] for name in names},
    )
