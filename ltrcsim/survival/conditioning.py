"""From curves that are given as arrays to conditional curves, and to hazards."""

import numpy as np


def conditional_on(
    curves: np.ndarray, grid: np.ndarray, given: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """`curves` is of shape (rows, grid) or (rows, causes, grid). `grid` holds all the times."""
    before = curves[np.arange(len(given)), ..., grid.searchsorted(given)]
    return from_each_start(curves[..., grid.searchsorted(times)], before, given, times)


def from_each_start(
    curves: np.ndarray, before: np.ndarray, given: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """For those who are event-free at each row's time s in `given`, when its curve was `before`:

        S(t) / S(s), or (F(t) - F(s)) / S(s) for each cause's incidence.

    A curve that has reached 0 by s says that the event comes at once.
    """
    before = before[..., None]
    if curves.ndim == 2:
        survival = (curves / np.where(before == 0, np.inf, before)).clip(max=1)
        return np.where(times > given[:, None], survival, 1.0)
    event_free = 1 - before.sum(axis=1, keepdims=True)
    return (curves - before).clip(0) / event_free.clip(1e-300)


def hazard_of_survival(survival: np.ndarray) -> np.ndarray:
    """-log S at ascending times, from the first. A fall to 0 adds 1, as for Nelson and Aalen."""
    earlier, later = survival[:, :-1], survival[:, 1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.where(later == 0, earlier > 0, np.log(earlier / later))
    return np.column_stack([np.zeros(len(survival)), steps.cumsum(axis=1)])


def hazards_of_incidences(incidence: np.ndarray) -> np.ndarray:
    """Each cause's cumulative hazard: its share of each step of -log S."""
    survival = (1 - incidence.sum(axis=1)).clip(0)
    total = np.diff(hazard_of_survival(survival * (survival > 1e-12)), prepend=0.0)
    rises = np.diff(incidence, prepend=incidence[..., :1]).clip(0)
    shares = rises / rises.sum(axis=1, keepdims=True).clip(1e-300)
    return (shares * total[:, None]).cumsum(axis=2)
