"""Each row's true curve, averaged over the draws that no observed variable depends on."""

from collections.abc import Iterator
from functools import reduce
from itertools import cycle
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Node, Scope, Timing, Values, apply, number, of_subjects
from ltrcsim.generators.design.draws import Streams, form_of
from ltrcsim.generators.design.history import History
from ltrcsim.generators.design.laws import Law, law_of
from ltrcsim.generators.design.observing import Hidden, Observer
from ltrcsim.generators.design.population import Population
from ltrcsim.generators.design.steps import ancestry
from ltrcsim.generators.outlook import COURSES
from ltrcsim.generators.sample import Sample

_COUNTS, _CLOSE_ENOUGH = (128, 512, 2048, 8192), 0.002  # of the points that make the average
_PILOT_ROWS = 12
_ROWS_AT_ONCE, _STEPS = 1000, 200
_COURSES_AT_ONCE = 8
_ONE = number(1)


def _factors(node: Node, unseen: frozenset[str]) -> tuple[Node, Node]:
    """A product as its constant factors that hold unseen values, and the rest."""
    if node.inputs.isdisjoint(unseen):
        return _ONE, node
    if node.timing == Timing.BY_SUBJECT:
        return node, _ONE
    if node.op == "shared":
        return _factors(node.args[0], unseen)
    if node.op in ("mul", "truediv") and node.args[0] is not node.args[1]:
        (a, rest_of_a), (b, rest_of_b) = (_factors(arg, unseen) for arg in node.args)
        return apply(node.op, a, b), apply(node.op, rest_of_a, rest_of_b)
    if node.op == "exp" and node.args[0].op in ("add", "sub"):
        product = "mul" if node.args[0].op == "add" else "truediv"
        return _factors(apply(product, *(apply("exp", arg) for arg in node.args[0].args)), unseen)
    return _ONE, node


class _Accrual:
    """A cumulative hazard at each point of the average. A frailty needs only one integral."""

    def __init__(self, population: Population, law: Law, rule: Any, unseen: frozenset[str]) -> None:
        self._factor = _ONE
        self._steps = [*population.cluster_steps, *population.subject_steps]
        for step in self._steps:
            unseen = unseen | {step.name} if step.inputs & unseen else unseen
        rest = law.node
        if law.form in ("hazard", "cumulative_hazard"):
            self._factor, rest = _factors(law.node, unseen)
        self._law = law_of(law.key, law.form, rest, law.end)
        self._is_one_integral = not rest.inputs & unseen
        self._law.rule = rule

    def at_points(
        self, values: Values, points: list[dict[str, float]], since: Any, times: np.ndarray
    ) -> Iterator[np.ndarray]:
        size, accrued = len(next(iter(values.values()))), None
        for point in points:
            own = self.redrawn(values, point, size)
            if accrued is None or not self._is_one_integral:
                accrued = self._law.accrued(own, size, since, times)
            factor = Scope(own)(self._factor)
            yield np.fmax(factor * accrued, 0)  # 0 times infinity is 0 here

    def redrawn(self, values: Values, point: dict[str, Any], size: Any) -> Values:
        own = dict(values)
        scope = Scope(own)
        for step in self._steps:
            parts = [scope(part) for part in step.parts]
            if not step.kind:
                own[step.name] = step.computed(parts)
            elif step.name in point:
                drawn = form_of(step.kind, step.variant).quantile(
                    np.atleast_1d(point[step.name]), *parts
                )
                own[step.name] = np.broadcast_to(drawn, size)
        return own


class TrueCurves:
    """Each row's curves run from its start on, were its observed variables to stay as they are.

    With `is_ahead` they go on changing instead. Later visits are then averaged over, on courses
    that are drawn from a fixed seed.
    """

    def __init__(self, population: Population, observer: Observer, pilot: Sample) -> None:
        steps, laws = [*population.cluster_steps, *population.subject_steps], population.laws
        nodes = [*(law.node for law in laws.values()), population.cause or _ONE]
        inputs = frozenset[str]().union(*(node.inputs for node in nodes))
        history = population.history
        seen = ancestry(history.visit_steps, observer.inputs) if history else observer.inputs
        needed = ancestry(steps, inputs) - ancestry(steps, seen)
        self._history = history if history and history.transitions else None
        if self._history:  # a survivor's unseen draws would depend on all of its visits
            needed = frozenset()
        unseen = [step.name for step in steps if step.kind and step.name in needed]
        self._unseen = unseen
        self._are_times = all(law.form == "event_time" for law in laws.values())
        self._observer = observer
        self._lived = population
        self._held = Population(population.spec, observer.moving)
        self._as_lived, self._as_held = (
            [_Accrual(own, own.laws[key], law.rule, frozenset(unseen)) for key, law in laws.items()]
            for own in (population, self._held)
        )
        self._points = self._enough_points(pilot) if unseen else [{}]

    def _enough_points(self, pilot: Sample) -> list[dict[str, float]]:
        """The fewest whose average, for some rows, is that of many other points."""
        chosen = np.unique(np.linspace(0, len(pilot.y) - 1, _PILOT_ROWS).astype(int))
        values, start = self._values(pilot.hidden, chosen), pilot.alive_until[chosen]
        times = np.quantile(pilot.y["stop"], np.linspace(0.1, 0.9, 9))

        def average(points: np.ndarray) -> np.ndarray:
            repeated = {name: np.tile(column, len(points)) for name, column in values.items()}
            as_one = dict(zip(self._unseen, points.repeat(len(start), axis=0).T, strict=True))
            starts = np.tile(start, len(points))
            ((alive, accrued),) = self._at_points(repeated, starts, times, [as_one], False)
            alive = np.broadcast_to(alive, (1, len(starts)))
            sums = np.vstack([alive, alive * np.exp(-sum(accrued))])
            sums = sums.reshape(len(sums), len(points), -1).sum(axis=1)
            return sums[1:] / sums[0]

        wanted = average(_even_points(len(self._unseen), _COUNTS[-1], seed=0))
        for count in _COUNTS:
            points = _even_points(len(self._unseen), count, None if count <= 512 else 1)
            slack = 2.5 if count == _COUNTS[-1] else 1  # the two then have errors of one size
            if np.abs(average(points) - wanted).max() < slack * _CLOSE_ENOUGH:
                return [dict(zip(self._unseen, point, strict=True)) for point in points]
        raise InputError(
            "The true curves cannot be found to within 0.005, as they average over too many unseen "
            "draws, or too rare a one. Observe more of the variables, or draw their sum as one."
        )

    def survival(
        self, hidden: Hidden, start: np.ndarray, times: np.ndarray, is_ahead: bool = False
    ) -> np.ndarray:
        survival = np.empty((len(start), len(times)))
        for rows, values in self._blocks(hidden, len(start)):
            if self._are_times:
                survival[rows] = self._share_surviving(values, start[rows], times)
                continue
            total = weight = np.zeros((1, len(start[rows])))
            for alive, accrued in self._at_points(
                values, start[rows], times, self._points, is_ahead
            ):
                total, weight = total + alive * np.exp(-sum(accrued)), weight + alive
            survival[rows] = (total / weight).T
        return survival

    def incidence(
        self,
        hidden: Hidden,
        start: np.ndarray,
        times: np.ndarray,
        n_causes: int,
        is_ahead: bool = False,
    ) -> np.ndarray:
        """In each of many short steps, the causes share the exact fall in survival."""
        grid = np.union1d(times.clip(0), np.linspace(0, 1, _STEPS) ** 2 * times.max(initial=0))
        middles = np.append(0, grid[1:] + grid[:-1])[:, None] / 2
        incidence, wanted = np.empty((len(start), n_causes, len(times))), grid.searchsorted(times)
        for rows, values in self._blocks(hidden, len(start)):
            size = len(start[rows])
            falls, weight = np.zeros((n_causes, len(grid), size)), np.zeros((1, size))
            at_points = self._at_points(values, start[rows], grid, self._points, is_ahead)
            population = self._lived if is_ahead else self._held
            for point, (alive, accrued) in zip(cycle(self._points), at_points):
                if population.cause is None:
                    shares = _shares(accrued)
                else:
                    own = self._as_held[0].redrawn(values, point, size)
                    cause = population.cause_at(own, middles)
                    shares = cause == 1 + np.arange(n_causes)[:, None, None]
                falls -= alive * shares * np.diff(np.exp(-sum(accrued)), axis=0, prepend=1.0)
                weight += alive
            incidence[rows] = (falls.cumsum(axis=1)[:, wanted] / weight).transpose(2, 0, 1)
        return incidence

    def _share_surviving(self, values: Values, start: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Each point gives an event time, so counting those takes the place of a curve each."""
        shape = len(self._points), len(start)
        points = {
            name: np.array([[point[name]] for point in self._points]) for name in self._unseen
        }
        scope = Scope(self._as_lived[0].redrawn(values, points, shape))
        ends = reduce(
            np.minimum,
            (scope(law.node) for law in self._held.laws.values()),
            np.full(shape, np.inf),
        )
        grid, alive = np.unique(times), ends > start
        cell = np.arange(len(start)) * (len(grid) + 1) + grid.searchsorted(ends)
        ended = np.bincount(cell[alive], minlength=len(start) * (len(grid) + 1)).reshape(
            len(start), -1
        )
        return 1 - ended.cumsum(axis=1)[:, grid.searchsorted(times)] / alive.sum(axis=0)[:, None]

    def _blocks(self, hidden: Hidden, n_rows: int) -> Iterator[tuple[slice, Values]]:
        for first in range(0, n_rows, _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            yield rows, self._values(hidden, rows)

    def _values(self, hidden: Hidden, rows: Any) -> Values:
        hidden = hidden.of_rows(rows)
        values = of_subjects(hidden.values, frozenset(hidden.values), hidden.subject)
        columns = dict(zip(self._observer.nodes, hidden.columns, strict=True))
        moving = {name: columns[name] for name in self._observer.moving}
        return values | (hidden.of_visits or {}) | moving

    def _at_points(
        self,
        values: Values,
        start: np.ndarray,
        times: np.ndarray,
        points: list[dict[str, Any]],
        is_ahead: bool,
    ) -> Iterator[tuple[Any, tuple[np.ndarray, ...]]]:
        """Each point's weight, and each law's hazard from the start to the times."""
        if is_ahead and self._history:
            yield from _along_courses(self._history, values, start, times)
            return
        since = start if start.any() else start[:1]  # one start for all lets them share their nodes
        until = np.maximum(times[:, None], since)
        accruals = self._as_lived if is_ahead else self._as_held
        later = [own.at_points(values, points, since, until) for own in accruals]
        before = [own.at_points(values, points, 0.0, since[None]) for own in self._as_lived]
        for _ in points:
            # Those who are still alive have less than their share of a frailty.
            alive = np.exp(-sum(map(next, before))) if self._unseen else 1.0
            yield alive, tuple(map(next, later))


def _along_courses(
    history: History, values: Values, start: np.ndarray, times: np.ndarray
) -> Iterator[tuple[float, tuple[np.ndarray, ...]]]:
    """As `_at_points`, where each point is one course of the later visits."""
    rng = np.random.default_rng(0)
    ascending, place = np.unique(times, return_inverse=True)
    copies = {name: np.tile(column, _COURSES_AT_ONCE) for name, column in values.items()}
    for _ in range(COURSES // _COURSES_AT_ONCE):
        starts = np.tile(start, _COURSES_AT_ONCE)
        hazards = history.hazards_ahead(copies, starts, ascending, Streams(rng))[:, place]
        for course in np.split(hazards, _COURSES_AT_ONCE, axis=2):
            yield 1.0, tuple(course)


def _shares(accrued: tuple[np.ndarray, ...]) -> np.ndarray:
    """Each cause's share of each step of the total hazard."""
    steps = np.diff(np.minimum(np.broadcast_arrays(*accrued), 1e9), axis=1, prepend=0.0).clip(0)
    return np.nan_to_num(steps / steps.sum(axis=0))


def _even_points(dimensions: int, count: int, seed: int | None) -> np.ndarray:
    """Sobol's points: scrambled by the seed, or else each in the middle of its cell."""
    from scipy.stats import qmc

    if seed is None:
        return qmc.Sobol(dimensions, scramble=False).random(count) + 0.5 / count
    return qmc.Sobol(dimensions, seed=seed).random(count).clip(1e-12)
