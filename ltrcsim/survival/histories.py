"""What happens along a subject's rows: covariates that change, and events that recur.

Without ids, each row that could continue another is joined to it. If what is left still looks like
pieces, then some rows continue others in a way that the joining did not allow.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.support.compiling import kernel, kernel_ready
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.pieces import look_like_pieces
from ltrcsim.survival.risk_sets import Rows


class Histories(NamedTuple):
    changing: tuple[str, ...] = ()  # the covariates that differ between some subject's rows
    events_recur: bool = False  # whether follow-up goes on after some event

    def saved_state(self) -> dict[str, Any]:
        return {"changing": list(self.changing), "events_recur": self.events_recur}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Histories":
        return cls(tuple(map(str, saved["changing"])), bool(saved["events_recur"]))


def lacks_ids(cohort: Cohort) -> bool:
    """Whether the rows are pieces of subjects, with no ids or with only their clusters."""
    if cohort.subject is not None:
        return False
    if cohort.rows_are_stated:
        return cohort.hides_subjects
    # Clusters alone do not settle it: a few rows meet by chance where times are coarse.
    return look_like_pieces(cohort.rows)


def require_first_events(cohort: Cohort) -> None:
    """As the cohort's own check, which needs the ids, and also without them."""
    cohort.require_first_events()
    if lacks_ids(cohort) and _seem_to_recur(cohort.rows):
        raise InputError(
            "Many rows start at another's event, as if follow-up went on after it. Survival and "
            "incidence are of a subject's first event, so drop the later rows. If each row is a "
            "subject, pass subject=range(len(y)), or --one-row-each."
        )


def histories_by_id(cohort: Cohort, values: np.ndarray, names: list[str]) -> Histories:
    """`values` are the encoded covariates."""
    changes, events_recur = _along_subjects(cohort.rows, cohort.subjects, kernel_ready(values))
    return Histories(tuple(itertools.compress(names, changes.tolist())), events_recur)


@kernel
def _along_subjects(rows: Rows, subject: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, bool]:
    """Whether each covariate changes, and whether events recur, by each subject's last row."""
    last_row = np.full(len(subject), -1)
    for row in range(len(subject)):
        latest = last_row[subject[row]]
        if latest < 0 or rows.stop[row] > rows.stop[latest]:
            last_row[subject[row]] = row

    changes = np.zeros(values.shape[1], np.bool_)
    events_recur = False
    for row in range(len(subject)):
        last = last_row[subject[row]]
        if row == last:
            continue
        events_recur |= rows.event[row] != 0
        for j in range(len(changes)):
            both_missing = np.isnan(values[row, j]) and np.isnan(values[last, j])
            changes[j] |= values[row, j] != values[last, j] and not both_missing
    return changes, events_recur


def histories_without_ids(rows: Rows, values: np.ndarray, names: list[str]) -> Histories:
    """Of rows that look like pieces."""
    events_recur = _seem_to_recur(rows)
    if not _seem_to_change(rows, values):
        return Histories((), events_recur)
    changing = [name for j, name in enumerate(names) if _seem_to_change(rows, values[:, [j]])]
    # On a common grid, one subject's change may hide another's in every single column.
    return Histories(tuple(changing or names), events_recur)


def _seem_to_recur(rows: Rows) -> bool:
    """Whether some of these pieces can only continue a row that ends in an event."""
    nothing_in_common = np.empty((len(rows.stop), 0))
    return look_like_pieces(_left_unjoined(rows, nothing_in_common, rows.event == 0))


def _seem_to_change(rows: Rows, values: np.ndarray) -> bool:
    return look_like_pieces(_left_unjoined(rows, values, np.ones(len(values), bool)))


def _left_unjoined(rows: Rows, values: np.ndarray, may_go_on: np.ndarray) -> Rows:
    """Pair starts with stops of the same time and values, and put both out of play."""
    n_rows = len(rows.stop)
    ends = pd.DataFrame(np.vstack([values, values]))
    ends["time"] = np.append(rows.start, np.where(may_go_on, rows.stop, -1.0))
    place = ends.groupby(list(ends.columns), dropna=False, sort=False).ngroup()

    # At each place, the first start pairs with the first stop, the second with the second...
    is_stop = np.arange(2 * n_rows) >= n_rows
    turn = place.groupby([place, is_stop]).cumcount()
    is_paired = pd.DataFrame({"place": place, "turn": turn}).duplicated(keep=False).to_numpy()

    start = np.where(is_paired[:n_rows], 0.0, rows.start)
    stop = np.where(is_paired[n_rows:], -1.0 - np.arange(n_rows), rows.stop)  # these meet nothing
    return rows._replace(start=start, stop=stop)
