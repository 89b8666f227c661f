"""Each row's true curve, averaged over the draws that no observed variable depends on."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ltrcsim.generators.design.draws import form_of
from ltrcsim.generators.design.laws import Law, law_of
from ltrcsim.generators.design.nodes import Node, Scope, Timing, Values, apply, number, of_subjects
from ltrcsim.generators.design.observing import Hidden, Observer
from ltrcsim.generators.design.population import Population
from ltrcsim.generators.design.variables import Step

_POINTS, _POINTS_FOR_EVENT_TIMES = 128, 512
_ROWS_AT_ONCE, _STEPS = 1000, 200
_ONE = number(1)


def _ancestry(steps: Sequence[Step], names: frozenset[str]) -> frozenset[str]:
    for step in reversed(steps):
        names = names | step.inputs if step.name in names else names
    return names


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
        self._law, self._is_one_integral = (
            law_of(law.key, law.form, rest, law.end),
            not rest.inputs & unseen,
        )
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

    def redrawn(self, values: Values, point: dict[str, float], size: int) -> Values:
        own = dict(values)
        scope = Scope(own)
        for step in self._steps:
            parts = [scope(part) for part in step.parts]
            if not step.kind:
                own[step.name] = parts[0]
            elif step.name in point:
                drawn = form_of(step.kind, step.variant).quantile(
                    np.array([point[step.name]]), *parts
                )
                own[step.name] = np.broadcast_to(drawn, size)
        return own


class TrueCurves:
    """Each row's curves run from its start on, were its observed variables to stay as they are."""

    def __init__(self, population: Population, observer: Observer) -> None:
        steps, laws = [*population.cluster_steps, *population.subject_steps], population.laws
        nodes = [*(law.node for law in laws.values()), population.cause or _ONE]
        inputs = frozenset[str]().union(*(node.inputs for node in nodes))
        needed = _ancestry(steps, inputs) - _ancestry(steps, observer.inputs)
        unseen = [step.name for step in steps if step.kind and step.name in needed]
        has_times = any(law.form == "event_time" for law in laws.values())
        self._points = _even_points(unseen, _POINTS_FOR_EVENT_TIMES if has_times else _POINTS)
        self._observer = observer
        self._held = Population(population.spec, dict.fromkeys(observer.moving, np.nan))
        self._as_lived, self._as_held = (
            [_Accrual(own, own.laws[key], law.rule, frozenset(unseen)) for key, law in laws.items()]
            for own in (population, self._held)
        )

    def survival(self, hidden: Hidden, start: np.ndarray, times: np.ndarray) -> np.ndarray:
        survival = np.empty((len(start), len(times)))
        for rows, values in self._blocks(hidden, len(start)):
            total = weight = np.zeros((1, len(start[rows])))
            for alive, accrued in self._at_points(values, start[rows], times):
                total, weight = total + alive * np.exp(-sum(accrued)), weight + alive
            survival[rows] = (total / weight).T
        return survival

    def incidence(
        self, hidden: Hidden, start: np.ndarray, times: np.ndarray, n_causes: int
    ) -> np.ndarray:
        """In each of many short steps, the causes share the exact fall in survival."""
        grid = np.union1d(times.clip(0), np.linspace(0, 1, _STEPS) ** 2 * times.max(initial=0))
        middles = np.append(0, grid[1:] + grid[:-1])[:, None] / 2
        incidence, wanted = np.empty((len(start), n_causes, len(times))), grid.searchsorted(times)
        for rows, values in self._blocks(hidden, len(start)):
            size = len(start[rows])
            falls, weight = np.zeros((n_causes, len(grid), size)), np.zeros((1, size))
            at_points = self._at_points(values, start[rows], grid)
            for point, (alive, accrued) in zip(self._points, at_points, strict=True):
                if self._held.cause is None:
                    shares = _shares(accrued)
                else:
                    own = self._as_held[0].redrawn(values, point, size)
                    shares = (
                        self._held.cause_at(own, middles) == 1 + np.arange(n_causes)[:, None, None]
                    )
                falls -= alive * shares * np.diff(np.exp(-sum(accrued)), axis=0, prepend=1.0)
                weight += alive
            incidence[rows] = (falls.cumsum(axis=1)[:, wanted] / weight).transpose(2, 0, 1)
        return incidence

    def _blocks(self, hidden: Hidden, n_rows: int) -> Iterator[tuple[slice, Values]]:
        for first in range(0, n_rows, _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            values = of_subjects(hidden.values, frozenset(hidden.values), hidden.subject[rows])
            columns = dict(zip(self._observer.nodes, hidden.columns[:, rows], strict=True))
            yield rows, values | {name: columns[name] for name in self._observer.moving}

    def _at_points(
        self, values: Values, start: np.ndarray, times: np.ndarray
    ) -> Iterator[tuple[Any, tuple[np.ndarray, ...]]]:
        """Each point's weight, and each law's hazard from the start to the times."""
        since = start if start.any() else start[:1]  # one start for all lets them share their nodes
        until = np.maximum(times[:, None], since)
        later = [own.at_points(values, self._points, since, until) for own in self._as_held]
        before = [own.at_points(values, self._points, 0.0, since[None]) for own in self._as_lived]
        for _ in self._points:
            # Those who are still alive have less than their share of a frailty.
            alive = np.exp(-sum(map(next, before))) if len(self._points) > 1 else 1.0
            yield alive, tuple(map(next, later))


def _shares(accrued: tuple[np.ndarray, ...]) -> np.ndarray:
    """Each cause's share of each step of the total hazard."""
    steps = np.diff(np.minimum(np.broadcast_arrays(*accrued), 1e9), axis=1, prepend=0.0).clip(0)
    return np.nan_to_num(steps / steps.sum(axis=0))


def _even_points(names: list[str], count: int) -> list[dict[str, float]]:
    """Sobol's points, each moved to the middle of its cell."""
    if not names:
        return [{}]
    from scipy.stats import qmc

    points = qmc.Sobol(len(names), scramble=False).random(count) + 0.5 / count
    return [dict(zip(names, point, strict=True)) for point in points]
