"""Step curves that many rows share, and that can be conditioned without dividing by zero."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.support.compiling import inner, kernel
from ltrcsim.support.copies import amended
from ltrcsim.survival.columns import as_times
from ltrcsim.survival.risk_sets import RiskTable


class Steps(NamedTuple):
    """Cumulative hazards laid end to end: curve c owns entries offsets[c] to offsets[c + 1].

    An infinite jump (everyone at risk dies) is counted in `zeros` and left out of `hazard`,
    so the risk sets that follow it still give a curve.
    """

    offsets: np.ndarray
    time: np.ndarray
    hazard: np.ndarray
    zeros: np.ndarray


def steps_from_jumps(time: np.ndarray, jump: np.ndarray, offsets: Any = None) -> Steps:
    offsets = np.array([0, len(time)]) if offsets is None else offsets
    return Steps(offsets, time, *_accumulate(offsets, jump))


def product_limit_jumps(table: RiskTable) -> np.ndarray:
    """The jumps of -log S for the Kaplan-Meier curve S."""
    return _minus_logs(table.events, table.at_risk)


@kernel
def _minus_logs(events: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    jump = np.empty(len(events))
    for step in range(len(jump)):
        jump[step] = -np.log1p(-events[step] / at_risk[step])
    return jump


class RowCurves(ABC):
    """One predicted curve for each row, which is 1 until the row's time `given`.

    A subclass is a frozen dataclass. `curve` says which of the model's curves a row has, and
    `power` multiplies that curve's hazard.
    """

    curve: np.ndarray
    power: np.ndarray
    given: np.ndarray
    first_entry: float = 0.0  # of the training data, before which curves of steps are flat
    end: float = np.inf  # of the training data, where scores stop
    start_is_default: bool = False  # nobody gave a time, so a score may put in each row's entry
    refusal: str = ""  # why they cannot be scored on a cohort as it comes, if so

    @abstractmethod
    def log_survival(self, times: np.ndarray) -> np.ndarray:
        """An array of shape (rows, times)."""

    @abstractmethod
    def survival_at(self, until: np.ndarray) -> np.ndarray:
        """Each row's curve at that row's own time."""

    @abstractmethod
    def median(self) -> np.ndarray:
        """The first time at which each curve is at most 1/2, or infinity."""

    def __len__(self) -> int:
        return len(self.curve)

    def take(self, rows: np.ndarray | slice) -> Self:
        return amended(self, curve=self.curve[rows], power=self.power[rows], given=self.given[rows])

    def conditional(self, given: Any) -> Self:
        """The same curves for subjects known to be alive at `given`."""
        earliest = 0.0 if self.start_is_default else self.given
        given = np.maximum(earliest, as_given(given, len(self)))
        return amended(self, given=given, start_is_default=False)

    def survival(self, times: np.ndarray) -> np.ndarray:
        values = self.log_survival(times)
        return np.exp(values, out=values)


@dataclass(frozen=True)
class Curves(RowCurves):
    """One predicted curve a row: S(t) = exp(-power * (H(t) - H(given))), and 1 until `given`.

    H is the row's `curve` among `steps`. A tree has a curve for each leaf and every power 1.
    A Cox model has one curve, and the relative risks as powers.
    """

    steps: Steps
    curve: np.ndarray
    power: np.ndarray
    given: np.ndarray

    def log_survival(self, times: np.ndarray) -> np.ndarray:
        by_time, rows = times.argsort(kind="stable"), self.curve.argsort(kind="stable")
        values = self.log_survival_in_order(rows, rows, times[by_time])
        return values if (times[1:] >= times[:-1]).all() else values[:, by_time.argsort()]

    def log_survival_in_order(self, rows: np.ndarray, lines: np.ndarray, times: np.ndarray) -> Any:
        """Of some rows, each in its line of the result, at ascending times."""
        return _log_survival(self.steps, self.curve, self.power, self.given, rows, lines, times)

    def survival_at(self, until: np.ndarray) -> np.ndarray:
        return _survival_at(self.steps, self.curve, self.power, self.given, until)

    def median(self) -> np.ndarray:
        return _medians(self.steps, self.curve, self.power, self.given)


def as_time_grid(times: Any) -> np.ndarray:
    grid = np.array(as_times(np.atleast_1d(times), "times"))
    if np.isnan(grid).any():
        raise InputError("times has missing values.")
    return grid


def as_given(given: Any, n_rows: int) -> np.ndarray:
    """One time a row, from None, one time or a time for each row. It may be a read-only view."""
    values = as_times(np.atleast_1d(0.0 if given is None else given), "given")
    if len(values) not in (1, n_rows) or np.count_nonzero(np.isfinite(values)) < len(values):
        raise InputError(f"given must be one finite time, or one for each of the {n_rows} rows.")
    return values if len(values) == n_rows else np.broadcast_to(values, n_rows)


@kernel
def _accumulate(offsets: np.ndarray, jump: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    hazard, zeros = np.empty(len(jump)), np.empty(len(jump))
    for curve in range(len(offsets) - 1):
        total = n_zeros = 0.0
        for step in range(offsets[curve], offsets[curve + 1]):
            if jump[step] == np.inf:
                n_zeros += 1
            else:
                total += jump[step]
            hazard[step], zeros[step] = total, n_zeros
    return hazard, zeros


@inner
def _first_above(values: np.ndarray, low: int, high: int, bound: float) -> int:
    while low < high:
        middle = (low + high) // 2
        if values[middle] > bound:
            high = middle
        else:
            low = middle + 1
    return low


@inner
def _state_at(steps: Steps, curve: int, time: float) -> tuple[float, float]:
    """The finite hazard and the number of falls to zero of one curve up to and including `time`."""
    first = steps.offsets[curve]
    after = _first_above(steps.time, first, steps.offsets[curve + 1], time)
    return (steps.hazard[after - 1], steps.zeros[after - 1]) if after > first else (0.0, 0.0)


@inner
def _read_off(
    steps: Steps, curve: int, times: np.ndarray, hazard: np.ndarray, zeros: np.ndarray
) -> None:
    step, end = steps.offsets[curve], steps.offsets[curve + 1]
    total = n_zeros = 0.0
    for k in range(len(times)):
        while step < end and steps.time[step] <= times[k]:
            total, n_zeros = steps.hazard[step], steps.zeros[step]
            step += 1
        hazard[k], zeros[k] = total, n_zeros


@kernel
def _log_survival(
    steps: Steps,
    curve: np.ndarray,
    power: np.ndarray,
    given: np.ndarray,
    rows: np.ndarray,
    lines: np.ndarray,
    times: np.ndarray,
) -> np.ndarray:
    """It is quickest if the `rows` come curve by curve."""
    values = np.empty((len(rows), len(times)))
    hazard, zeros = np.empty(len(times)), np.empty(len(times))
    current = -1
    for position, row in enumerate(rows):
        if curve[row] != current:
            current = curve[row]
            _read_off(steps, curve[row], times, hazard, zeros)
        hazard_before, zeros_before = _state_at(steps, curve[row], given[row])
        line, risk = values[lines[position]], power[row]
        for k in range(len(times)):
            finite = risk * min(hazard_before - hazard[k], 0.0)
            line[k] = -np.inf if zeros[k] > zeros_before else finite
    return values


@kernel
def _survival_at(
    steps: Steps, curve: np.ndarray, power: np.ndarray, given: np.ndarray, until: np.ndarray
) -> np.ndarray:
    survival = np.empty(len(curve))
    for row in range(len(curve)):
        hazard_before, zeros_before = _state_at(steps, curve[row], given[row])
        hazard, zeros = _state_at(steps, curve[row], max(until[row], given[row]))
        stays_positive = zeros == zeros_before
        survival[row] = np.exp(power[row] * (hazard_before - hazard)) if stays_positive else 0.0
    return survival


@kernel
def _medians(steps: Steps, curve: np.ndarray, power: np.ndarray, given: np.ndarray) -> np.ndarray:
    half = np.log(2.0) * (1 - 1e-12)  # so that rounding cannot hide a curve at exactly 1/2
    medians = np.empty(len(curve))
    for row in range(len(curve)):
        first, end = steps.offsets[curve[row]], steps.offsets[curve[row] + 1]
        hazard, zeros = _state_at(steps, curve[row], given[row])
        step = min(
            _first_above(steps.hazard, first, end, hazard + half / power[row]),
            _first_above(steps.zeros, first, end, zeros),
        )
        medians[row] = steps.time[step] if step < end else np.inf
    return medians
