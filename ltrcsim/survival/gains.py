"""The log score's arithmetic: a gain from the covariates, less a loss from miscalibration.

Each row has a predicted rate r in each of about ten bins of time. With L the log likelihood,

    gain = max L(r * a factor for each bin) - max L(a rate for each bin),
    loss = max L(r * a factor for each period) - L(r) - periods / 2,

and the score is (gain - loss) / events. The gain is 0 if every row has the same rates. Each factor
raises L by 1/2 through chance alone, so the loss of a true model is 0 on average.

A period is a run of bins with about 50 events. Were every bin a period, the score would be the log
likelihood ratio of r to the overall rates, plus a constant. But in a small cohort the noise of ten
rates, in the model and in the scored rows, outweighs most covariates.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, xlogy

from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.risk_sets import Rows
from ltrcsim.survival.subjects import are_counts
from ltrcsim.survival.target import has_intervals
from ltrcsim.survival.ties import are_coarse, ties_by_bin
from ltrcsim.survival.time_bins import TimeBins, nelson_aalen, time_within

_EVENTS_IN_A_PERIOD = 50
_EVEN_STEPS = 20  # of the whole follow-up, at which a model's hazard is read as well
_INSTANT = 1e-9  # the share of its bin that an exact time stands for, among intervals
_LARGEST_LOG_FACTOR = 15.0


class Gains:
    """Of one cohort with exact times, under any rates and any weights of its rows."""

    def __init__(
        self,
        rows: Rows,
        end: float = np.inf,
        robust: bool | None = None,
        cluster: np.ndarray | None = None,
    ) -> None:
        self._rows = rows
        self._are_counts = are_counts(rows.weight) and not robust
        self._cluster = cluster
        self._bins = TimeBins(rows, end)
        edges = self._bins.edges
        # A model's cumulative hazard is read at these times.
        self.times = np.union1d(edges, np.linspace(edges[0], edges[-1], _EVEN_STEPS + 1))
        events = rows.weight * self._bins.events.sum(axis=1)
        n_events = effective_events(events, robust)
        if cluster is not None:
            n_events /= self._design_effect(cluster)
        n_bins = len(self._bins.null)
        n_periods = int(np.clip(round(n_events / _EVENTS_IN_A_PERIOD), 1, n_bins))
        period = np.arange(n_bins) * n_periods // n_bins
        self._in_period = np.eye(n_periods)[period]  # of shape (bins, periods)
        self.optimism = n_periods / 2 / n_events  # what chance adds to the loss, for each event

    def _design_effect(self, cluster: np.ndarray) -> float:
        """How much more the events vary between clusters than those of independent rows would."""
        bins = self._bins
        residuals = self._rows.weight * (bins.events.sum(axis=1) - bins.exposure @ bins.null)
        by_cluster = np.bincount(cluster, residuals)
        # A row's copies would each have a residual of their own.
        by_row = residuals / np.sqrt(self._rows.weight.clip(1)) if self._are_counts else residuals
        return max(by_cluster @ by_cluster / (by_row @ by_row + 1e-300), 1.0)

    def rates(self, hazard: np.ndarray, adds_up_chances: bool = True) -> np.ndarray:
        """Each row's mean hazard in each bin, from its cumulative hazard at `times`.

        That either `adds_up_chances` of an event, as Nelson and Aalen's does, or is -log S.
        """
        rates = np.diff(hazard).clip(0) @ self._averaging
        return self._bins.mixed(rates if adds_up_chances else self._as_chances(rates))

    def _as_chances(self, rates: np.ndarray) -> np.ndarray:
        """Where times are coarse, an event is counted at risk for the whole of its last tick.

        So the rate must be the chance 1 - exp(-g) of an event in a tick, and not the hazard g.
        """
        rows = self._rows
        if not are_coarse(rows, self._are_counts):
            return rates
        edges = self._bins.edges
        is_scored = self._bins.events.any(axis=1) & (rows.weight > 0)
        times, at_time = np.unique(rows.stop[is_scored], return_inverse=True)
        if self._cluster is not None:  # a cluster may share one time, however fine
            at_time = np.unique([at_time, self._cluster[is_scored]], axis=1)[0]
        counts = rows.weight[is_scored] if self._are_counts and self._cluster is None else None
        events = np.bincount(at_time, counts)
        ticks = np.diff(times, prepend=edges[0])
        ties = ties_by_bin(edges.searchsorted(times) - 1, events, ticks)
        return rates * (1 - ties.share * (1 - exprel(-rates * ties.step)))

    def score(self, rates: np.ndarray, weight: np.ndarray) -> float:
        """Against the overall rates of the scored rows."""
        observed = weight @ self._bins.events @ self._in_period
        return self._against(observed, rates, weight) + self.optimism

    def held_out_score(self, rates: np.ndarray, weight: np.ndarray, training: np.ndarray) -> float:
        """Against the Nelson-Aalen estimate under the weights that the model was fitted with.

        Both are then judged out of sample, so chance favours neither. `rates` are those of the
        rows that have some `weight`.
        """
        bins = self._bins
        of_all_rows = np.ones(bins.exposure.shape)
        of_all_rows[weight > 0] = rates
        null = self.rates(nelson_aalen(self._rows._replace(weight=training), self.times))
        by_null = (null * (weight @ bins.exposure)) @ self._in_period
        return self._against(by_null, of_all_rows, weight)

    @cached_property
    def _averaging(self) -> np.ndarray:
        """From the hazard accrued in each step to its mean over each bin's time at risk.

        A plain mean over the bin would be ruled by times when hardly anyone is at risk, such as
        the youngest ages.
        """
        rows = self._rows
        edges = self._bins.edges
        exposure = rows.weight @ time_within(rows.start, rows.stop, self.times)
        in_bin = np.eye(len(edges) - 1)[edges.searchsorted(self.times[1:]) - 1]
        at_risk = exposure / np.diff(self.times)
        return in_bin * at_risk[:, None] / (exposure @ in_bin)

    def _against(self, by_null: np.ndarray, rates: np.ndarray, weight: np.ndarray) -> float:
        """`by_null` has the events that the model with no covariates expects in each period.

        With exact times the best factors are observed over expected events. So each event gains
        log(its row's rate / the mean rate in its bin).
        """
        bins = self._bins
        observed = weight @ bins.events
        if not observed.any():
            return np.nan
        expected = weight @ (rates * bins.exposure)
        exposure = weight @ bins.exposure
        mean_rate = expected / np.where(exposure > 0, exposure, 1)
        row, own_bin = bins.events.nonzero()
        gain = xlogy(weight[row], rates[row, own_bin]).sum() - xlogy(observed, mean_rate).sum()
        observed = observed @ self._in_period
        loss = _poisson(observed, by_null) - _poisson(observed, expected @ self._in_period)
        return float((gain - loss) / observed.sum())


class IntervalGains(Gains):
    """Of events between two times, where the best factors have no closed form.

    An interval cannot be cut where the model ends without favouring the survivors. So one more bin
    holds all later time, and there every row has the overall rate.
    """

    def __init__(
        self,
        left: np.ndarray,
        rows: Rows,
        end: float,
        robust: bool | None,
        cluster: np.ndarray | None,
    ) -> None:
        super().__init__(rows, end, robust, cluster)
        edges = np.append(self._bins.edges, np.inf)
        self._died = rows.event > 0
        left = np.where(self._died, left.clip(rows.start), rows.stop)
        self._event_free = time_within(rows.start, left, edges)
        self._in_doubt = time_within(left, rows.stop, edges)[self._died]
        (exact,) = np.nonzero((left == rows.stop)[self._died])
        stop = rows.stop[self._died][exact]
        own_bin = edges.searchsorted(stop) - 1
        self._in_doubt[exact, own_bin] = _INSTANT * (stop - edges[own_bin])

    def score(self, rates: np.ndarray, weight: np.ndarray) -> float:
        events = weight @ self._bins.events.sum(axis=1)
        if not events:
            return np.nan
        null = np.append(self._bins.null, self._bins.null[-1])
        each_bin = np.eye(len(null))
        no_covariates = self._hazards(null, weight).best(each_bin)
        later_rate = np.full(len(rates), null[-1] * no_covariates.factors[-1])
        hazards = self._hazards(np.column_stack([rates, later_rate]), weight)
        gain = hazards.best(each_bin).log_likelihood - no_covariates.log_likelihood
        in_period = np.pad(self._in_period, [(0, 1), (0, 0)])  # later time is in none
        as_predicted = hazards.log_likelihood(np.ones(len(null)))[0]
        loss = hazards.best(in_period).log_likelihood - as_predicted
        return float((gain - loss) / events + self.optimism)

    def _as_chances(self, rates: np.ndarray) -> np.ndarray:
        return rates  # the likelihood of an interval takes the hazard itself

    def _hazards(self, rates: np.ndarray, weight: np.ndarray) -> "_Hazards":
        rates = np.broadcast_to(rates, self._event_free.shape)
        survived = weight @ (rates * self._event_free)
        return _Hazards(survived, rates[self._died] * self._in_doubt, weight[self._died])


class _Best(NamedTuple):
    log_likelihood: float
    factors: np.ndarray


class _Hazards(NamedTuple):
    """With a factor c for each bin, L = -survived . c + sum of w log(1 - exp(-in_doubt . c))."""

    survived: np.ndarray  # by bin: the hazard that all rows accrue while known to be event-free
    in_doubt: np.ndarray  # by event and bin: the hazard within the event's interval
    weight: np.ndarray  # of each event

    def log_likelihood(self, factors: np.ndarray) -> tuple[float, np.ndarray]:
        """L, and its gradient in the factors."""
        chance = -np.expm1(-self.in_doubt @ factors)
        value = self.weight @ np.log(chance) - self.survived @ factors
        gradient = (self.weight * (1 - chance) / chance) @ self.in_doubt - self.survived
        return float(value), gradient

    def best(self, in_group: np.ndarray) -> _Best:
        """Maximise L, with one factor for each group of bins: a column of `in_group`."""
        scale = self.weight.sum() / in_group.shape[1]  # so that the curvature is about 1

        def objective(log_factors: np.ndarray) -> tuple[float, np.ndarray]:
            factors = np.exp(in_group @ log_factors)
            value, gradient = self.log_likelihood(factors)
            return -value / scale, -(gradient * factors) @ in_group / scale

        start = np.zeros(in_group.shape[1])
        bounds = [(-_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)] * len(start)
        from scipy.optimize import minimize  # it is slow to import, and few runs need it

        found = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds)
        return _Best(-found.fun * scale, np.exp(in_group @ found.x))


def gains_of(cohort: Cohort, end: float) -> Gains:
    """`end` is that of the model's training data."""
    cluster = None if cohort.n_clusters is None else cohort.groups
    if has_intervals(cohort.y):
        return IntervalGains(cohort.y["left"], cohort.rows, end, cohort.is_sampled, cluster)
    return Gains(cohort.rows, end, cohort.is_sampled, cluster)


def effective_events(weight: np.ndarray, robust: bool | None) -> float:
    """From the events' weights: their sum if they are counts, and else Kish's effective number."""
    if are_counts(weight) and not robust:
        return float(weight.sum())
    return float(weight.sum() ** 2 / (weight @ weight))


def _poisson(observed: np.ndarray, expected: np.ndarray) -> float:
    return float(xlogy(observed, expected).sum() - expected.sum())
