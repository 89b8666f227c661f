"""The training rows of a forest, and which of them each tree gets."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.models.core.contract import Training
from ltrcsim.models.forests.growing import in_parts
from ltrcsim.models.forests.kernels.growth import draw_bags
from ltrcsim.models.trees.estimator import with_mean_weight_one
from ltrcsim.models.trees.kernels.sorting import rows_of
from ltrcsim.survival.intervals import Intervals
from ltrcsim.survival.risk_sets import Rows, TimeOrder, in_time_order
from ltrcsim.survival.subjects import are_counts, subject_weights
from ltrcsim.survival.target import has_intervals

BAG_SHARE = 0.632
MOST_COPIES = 2_000_000


class Bagged(NamedTuple):
    """The training rows in the order of their stops. Row i of X is row `position[i]` here."""

    values: np.ndarray
    rows: Rows
    subject: np.ndarray
    in_bag: np.ndarray  # (trees, rows)
    position: np.ndarray  # -1 for a row of weight zero
    left: np.ndarray | None = None  # if events lie between two times

    @property
    def intervals(self) -> Intervals | None:
        return None if self.left is None else Intervals(self.rows, self.left)


def put_in_bags(
    training: Training, n_rows: int, seeds: np.ndarray, threads: int
) -> tuple[Bagged, TimeOrder]:
    source, subject, rows = _one_row_a_copy(training)
    rows, by_time, order = in_time_order(rows)
    source, subject = source[order], subject[order]
    n_subjects = int(subject.max()) + 1
    size = math.ceil(BAG_SHARE * n_subjects)
    draw = partial(draw_bags, subject=subject, n_subjects=n_subjects, n_drawn=size)
    in_bag = np.concatenate(in_parts(draw, seeds, threads))
    position = np.full(n_rows, -1)
    position[np.arange(n_rows)[training.kept][source]] = np.arange(len(order))
    left = y["left"][source] if has_intervals(y := training.cohort.y) else None
    return Bagged(rows_of(training.values, source), rows, subject, in_bag, position, left), by_time


def _one_row_a_copy(training: Training) -> tuple[np.ndarray, np.ndarray, Rows]:
    """Whole weights stand for subjects, who enter bags one by one.

    Return each new row's source and subject, and the new rows.
    """
    rows, source = training.rows, np.arange(len(training.values))
    subject = training.cohort.units
    if training.robust or not are_counts(rows.weight):
        return source, subject, with_mean_weight_one(training).rows
    copies = subject_weights(rows.weight, subject)
    if rows.weight.max() == 1 or copies is None:
        return source, subject, rows
    if rows.weight.sum() > MOST_COPIES:
        raise InputError(f"A forest takes counts that add up to at most {MOST_COPIES:,} rows.")
    source = source.repeat(rows.weight.astype(int))
    number = np.arange(len(source)) - source.searchsorted(source)
    subject = (copies.cumsum() - copies).astype(np.int64)[subject[source]] + number
    return source, subject, rows.take(source)._replace(weight=np.ones(len(source)))
