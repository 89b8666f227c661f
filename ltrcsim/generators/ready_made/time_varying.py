"""Austin's (2012) proportional hazards with a covariate that switches during follow-up."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.generators.censoring import Censoring
from ltrcsim.generators.outlook import COURSES, Course, Question
from ltrcsim.generators.ready_made.covariates import (
    Marginal,
    draw_columns,
    marginals,
    require_covariate,
)
from ltrcsim.generators.ready_made.distributions import Distribution, piecewise_times
from ltrcsim.generators.sample import Sample
from ltrcsim.support.checks import require_integer, require_number
from ltrcsim.survival.target import survival_target


class TimeVarying:
    """Proportional hazards with a state z that switches during follow-up.

    The hazard is

        h0(t) exp(beta x1 + beta_z z(t)).

    z starts at 0. `sample(rng)` gives a row for the time between each two switches, and
    `test_sample(rng)` gives subjects whose z is fixed.

    Parameters
    ----------
    baseline : distribution
        The hazard h0.
    beta : float
        The log hazard ratio of x1.
    beta_z : float
        The log hazard ratio of z.
    switches : int
        How often z flips.
    window : pair of floats
        The times of the switches are uniform on this range.
    x2 : dict
        The models see z through x2, which is drawn from `x2["when_0"]` or `x2["when_1"]`.
    per_subject : dict
        Maps each name to `{values: [...]}`, `{uniform: [low, high]}`, `{normal: [mean, sd]}` or
        `{lognormal: [mu, sigma]}`. `values` have equal chances unless `probabilities` lists them.
        `count: 3` makes three such covariates, numbered from 1. These are drawn once for each
        subject, and must include x1.
    per_row : dict
        The same for covariates that are drawn for each row.
    true_trees : list, optional
        The trees that count as recovered.
    redraw_z : bool, default False
        Whether z is a fair coin in every row, instead of alternating.
    n, censoring_mean, censoring_rate
        As in `LeftTruncated`.

    Examples
    --------
    >>> import numpy as np
    >>> from ltrcsim.generators import Exponential, TimeVarying
    >>> x2, x1 = {"when_0": {"values": [0]}, "when_1": {"values": [1]}}, {"values": [0, 1]}
    >>> design = TimeVarying(50, Exponential(0.1), 0.8, 1.4, 1, [1, 6], x2, {"x1": x1}, {})
    >>> design.sample(np.random.default_rng(0)).subjects
    50
    """

    def __init__(
        self,
        n: int,
        baseline: Distribution,
        beta: float,
        beta_z: float,
        switches: int,
        window: Sequence[float],
        x2: Mapping[str, Any],
        per_subject: Mapping[str, Any],
        per_row: Mapping[str, Any],
        true_trees: Sequence[Any] = (),
        redraw_z: bool = False,
        censoring_mean: float | None = None,
        censoring_rate: float | None = None,
    ) -> None:
        require_integer("n", n, 1)
        require_integer("switches", switches, 0)
        require_number("beta", beta, -50, 50)
        require_number("beta_z", beta_z, -50, 50)
        if not isinstance(baseline, Distribution):
            raise InputError("baseline must be one of the distributions in ltrcsim.generators.")
        if len(window) != 2 or not 0 <= window[0] < window[1]:
            raise InputError(f"window must be [first, last] with 0 <= first < last, not {window}.")
        self.n, self.baseline, self.beta, self.beta_z = n, baseline, beta, beta_z
        self.switches, self.window, self.redraw_z = switches, window, redraw_z
        self.x2 = [Marginal("x2", x2.get(state)) for state in ("when_0", "when_1")]
        self.per_subject, self.per_row = marginals(per_subject), marginals(per_row)
        require_covariate("x1", self.per_subject)
        self.names = sorted([*self.per_subject, *self.per_row, "x2"])
        if twice := [name for name in self.names if self.names.count(name) > 1]:
            raise InputError(f"Two covariates are named {twice[0]!r}. The key x2 names one too.")
        self.true_trees = list(true_trees)
        self.censoring = Censoring(censoring_mean, censoring_rate, self._durations)

    def sample(self, rng: np.random.Generator) -> Sample:
        return self._followed(rng, self.n, drops_out=True)

    def _followed(self, rng: np.random.Generator, n: int, drops_out: bool) -> Sample:
        fixed, starts, z, time = self._histories(rng, n)
        end = np.minimum(time, self.censoring.draw(rng, n)) if drops_out else time
        stops = np.minimum(np.column_stack([starts[:, 1:], end]), end[:, None])
        lived = starts < stops
        subject, start, stop, state = lived.nonzero()[0], starts[lived], stops[lived], z[lived]
        X = self._covariates(rng, {name: x[subject] for name, x in fixed.items()}, state)
        y = survival_target(start=start, stop=stop, event=stop == time[subject])
        return Sample(X, y, self.names, subjects=n, hidden=state, subject=subject)

    def test_sample(
        self, rng: np.random.Generator, n: int | None = None, enters: bool = False
    ) -> Sample:
        """`n` subjects with a fixed z, followed only while training subjects can have that z.

        So T is drawn beyond the window's start where z = 1, and censored at its end where z = 0.
        That is the paper's test set. With `enters`, they are as in `sample`, but never censored.
        """
        n = n or self.n
        if enters:
            return self._followed(rng, n, drops_out=False)
        fixed, z = draw_columns(self.per_subject, rng, n), rng.random(n) < 0.5
        given, end = np.where(z, self.window[0], 0.0), np.where(z, np.inf, self.window[1])
        hazard = rng.standard_exponential(n) / self._risk(fixed["x1"], z)
        time = self.baseline.time_at(self.baseline.cumulative_hazard(given) + hazard)
        y = survival_target(stop=np.minimum(time, end), event=time <= end)
        return Sample(self._covariates(rng, fixed, z), y, self.names, given=given, hidden=z)

    @property
    def true_coefficients(self) -> dict[str, float]:
        """x2 has one only if it takes a single value in each state."""
        others = {name: 0.0 for name in self.names if name != "x2"} | {"x1": self.beta}
        (a, also_a), (b, also_b) = (x2.quantile(np.array([0, 1 - 1e-9])) for x2 in self.x2)
        return others | ({"x2": self.beta_z / (b - a)} if a == also_a != b == also_b else {})

    @property
    def true_covariates(self) -> list[str]:
        return [name for name, beta in (("x1", self.beta), ("x2", self.beta_z)) if beta]

    def true_survival(self, sample: Sample, times: np.ndarray) -> np.ndarray:
        """Each row's curve, were it to keep its state from its start on."""
        before = self.baseline.cumulative_hazard(sample.alive_until)[:, None]
        risk = self._risk(sample.X[:, self.names.index("x1")], sample.hidden)[:, None]
        return np.exp(-risk * (self.baseline.cumulative_hazard(times) - before).clip(0))

    def true_outlook(self, sample: Sample, question: Question) -> np.ndarray | None:
        """The mean curve over the switches that are still to come. None if there are none."""
        if question.course is not Course.AHEAD or sample.subject is None:
            return None
        rows, start = question.rows, question.start[:, None]
        n_past = (rows - sample.subject.searchsorted(sample.subject[rows]))[:, None]
        is_to_come = np.arange(self.switches) >= n_past
        x1 = sample.X[rows, self.names.index("x1"), None]
        at_times = self.baseline.cumulative_hazard(question.times)
        first, last = self.window
        rng = np.random.default_rng(0)
        total = np.zeros((len(rows), len(at_times)))
        for _ in range(COURSES):
            # Those that have not come by the start are uniform over the rest of the window.
            later = rng.uniform(np.clip(start, first, last), last, is_to_come.shape)
            switched = np.sort(np.where(is_to_come, np.maximum(later, start), np.inf))
            is_finite = switched < np.inf
            at_switches = self.baseline.cumulative_hazard(np.where(is_finite, switched, 0))
            z = sample.hidden[rows, None]
            hazard = self._risk(x1, z) * (at_times - self.baseline.cumulative_hazard(start)).clip(0)
            for at_switch, happens in zip(at_switches.T, is_finite.T, strict=True):
                new_z = rng.random(z.shape) < 0.5 if self.redraw_z else ~z
                rise = happens[:, None] * (self._risk(x1, new_z) - self._risk(x1, z))
                hazard += rise * (at_times - at_switch[:, None]).clip(0)
                z = new_z
            total += np.exp(-hazard)
        return total / COURSES

    def _risk(self, x1: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.exp(self.beta * x1 + self.beta_z * z)

    def _histories(
        self, rng: np.random.Generator, size: int
    ) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray, np.ndarray]:
        """The fixed covariates, each piece's start and z, and the event time."""
        fixed = draw_columns(self.per_subject, rng, size)
        starts = np.zeros((size, self.switches + 1))
        switched = rng.uniform(self.window[0], self.window[1], (size, self.switches))
        starts[:, 1:] = np.sort(switched) if self.switches > 1 else switched
        z = np.zeros(starts.shape, bool)
        z[:, 1::2] = True
        if self.redraw_z:
            z = rng.random(starts.shape) < 0.5
        risk, budget = self._risk(fixed["x1"][:, None], z), rng.standard_exponential(size)
        return fixed, starts, z, piecewise_times(self.baseline, starts, risk, budget)

    def _durations(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self._histories(rng, size)[-1]

    def _covariates(
        self, rng: np.random.Generator, fixed: dict[str, np.ndarray], z: np.ndarray
    ) -> np.ndarray:
        u = rng.random(len(z))
        x2 = np.where(z, self.x2[1].quantile(u), self.x2[0].quantile(u))
        columns = {**fixed, **draw_columns(self.per_row, rng, len(z)), "x2": x2}
        return np.array([columns[name] for name in self.names]).T.copy()
