"""Each row's true curve, averaged over the draws that no observed variable depends on."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ltrcsim.generators.design.draws import form_of
from ltrcsim.generators.design.laws import law_of
from ltrcsim.generators.design.nodes import Node, Scope, Timing, Values, apply, number, of_subjects
from ltrcsim.generators.design.observing import Hidden, Observer
from ltrcsim.generators.design.population import Population
from ltrcsim.generators.design.variables import Step

_POINTS, _POINTS_FOR_EVENT_TIMES = 128, 512
_ROWS_AT_ONCE = 1000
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

    def __init__(self, population: Population, rule: Any, unseen: frozenset[str]) -> None:
        law, self._factor = population.law, _ONE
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
            own = self._redrawn(values, point, size)
            if accrued is None or not self._is_one_integral:
                accrued = self._law.accrued(own, size, since, times)
            factor = Scope(own)(self._factor)
            yield np.fmax(factor * accrued, 0)  # 0 times infinity is 0 here

    def _redrawn(self, values: Values, point: dict[str, float], size: int) -> Values:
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
    def __init__(self, population: Population, observer: Observer) -> None:
        steps = [*population.cluster_steps, *population.subject_steps]
        needed = _ancestry(steps, population.law.node.inputs) - _ancestry(steps, observer.inputs)
        unseen = [step.name for step in steps if step.kind and step.name in needed]
        count = _POINTS_FOR_EVENT_TIMES if population.law.form == "event_time" else _POINTS
        self._points = _even_points(unseen, count)
        self._observer, rule = observer, population.law.rule
        self._as_lived = _Accrual(population, rule, frozenset(unseen))
        held = Population(population.spec, dict.fromkeys(observer.moving, np.nan))
        self._as_held = _Accrual(held, rule, frozenset(unseen))

    def survival(self, hidden: Hidden, start: np.ndarray, times: np.ndarray) -> np.ndarray:
        """From each row's start on, were its observed variables to stay as they are."""
        survival = np.empty((len(start), len(times)))
        for first in range(0, len(start), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            values = of_subjects(hidden.values, frozenset(hidden.values), hidden.subject[rows])
            columns = dict(zip(self._observer.nodes, hidden.columns[:, rows], strict=True))
            values |= {name: columns[name] for name in self._observer.moving}
            survival[rows] = self._averaged(values, start[rows], times[:, None]).T
        return survival

    def _averaged(self, values: Values, start: np.ndarray, times: np.ndarray) -> np.ndarray:
        since = start if start.any() else start[:1]  # one start for all lets them share their nodes
        later = self._as_held.at_points(values, self._points, since, np.maximum(times, since))
        before = self._as_lived.at_points(values, self._points, 0.0, since[None])
        total, weight = np.zeros((len(times), len(start))), np.zeros((1, len(start)))
        for accrued, lived_through in zip(later, before, strict=True):
            # Those who are still alive have less than their share of a frailty.
            alive = np.exp(-lived_through) if len(self._points) > 1 else 1.0
            total += alive * np.exp(-accrued)
            weight += alive
        return total / weight


def _even_points(names: list[str], count: int) -> list[dict[str, float]]:
    """Sobol's points, each moved to the middle of its cell."""
    if not names:
        return [{}]
    from scipy.stats import qmc

    points = qmc.Sobol(len(names), scramble=False).random(count) + 0.5 / count
    return [dict(zip(names, point, strict=True)) for point in points]
