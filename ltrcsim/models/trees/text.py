"""A fitted tree in words: its conditions, its leaf table and its text form."""

from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.models.trees.kernels.nodes import LEAF
from ltrcsim.models.trees.leaves import LeafCauses, TreeSizes
from ltrcsim.models.trees.tree import Tree
from ltrcsim.support.words import listing, p_value_label
from ltrcsim.survival.kaplan_meier import median_time, time_text

_MISSING = " or missing"
_SIGNS = ("<", ">", "≤", "≥", "=")


class DescribedTree(NamedTuple):
    """A tree with its nodes' sizes, for subjects who are alive at the time `given`."""

    tree: Tree
    sizes: TreeSizes | None
    given: float | None
    causes: LeafCauses | None = None  # if the tree is of one among competing causes
    events_recur: bool = False  # if so, a leaf has expected numbers of events and no survival

    def size(self, name: str) -> np.ndarray:
        """A tree from release 1.0 knows only its rows and events."""
        if self.sizes is not None:
            return getattr(self.sizes, name)
        field = {"rows": "weight", "events": "events"}.get(name)
        return self.tree.nodes[field] if field else np.full(len(self.tree.nodes), np.nan)

    def curve(self, leaf: int) -> tuple[np.ndarray, np.ndarray]:
        """The times at which a leaf's survival falls, and its values from then on."""
        time, at_risk, events = self.tree.leaf_risk_table(leaf)
        later = time > (self.given or 0.0)
        return time[later], np.cumprod(1 - events[later] / at_risk[later])

    def median(self, leaf: int) -> float:
        return median_time(*self.curve(leaf))

    def expected_events(self, leaf: int) -> tuple[np.ndarray, np.ndarray]:
        """The times at which a leaf's Nelson-Aalen estimate rises, and its values from then on."""
        time, at_risk, events = self.tree.leaf_risk_table(leaf)
        later = time > (self.given or 0.0)
        return time[later], np.cumsum(events[later] / at_risk[later])

    @property
    def horizon(self) -> float:
        """A round time that each leaf reaches, and by which most event times have passed.

        A leaf whose follow-up ends before `given` has no say.
        """
        start = self.given or 0.0
        ends = self.tree.follow_up[self.tree.leaves, 1]
        end = ends[ends > start].min(initial=ends.max())
        event_times = self.tree.table.time[self.tree.table.time > start]
        if len(event_times):
            end = min(end, np.quantile(event_times, 0.75))
        rounded = float(Context(2, ROUND_FLOOR).create_decimal(end))
        return rounded if rounded > start else float(end)

    def expected_by_horizon(self, leaf: int) -> float:
        horizon = self.horizon
        if self.tree.follow_up[leaf, 1] < horizon:
            return np.nan
        time, expected = self.expected_events(leaf)
        return float(expected[time <= horizon].max(initial=0))

    @property
    def curve_name(self) -> str:
        if self.events_recur:
            return "expected events"
        return "survival" if self.causes is None else "incidence"

    def outlook(self, leaf: int) -> str:
        """A leaf's median, its expected number of recurrent events, or each cause's incidence."""
        if self.events_recur:
            expected = self.expected_by_horizon(leaf)
            return f"expected events {'unknown' if np.isnan(expected) else f'{expected:.3g}'}"
        if self.causes is None:
            median = self.median(leaf)
            return f"median {time_text(median) if median < np.inf else 'not reached'}"
        pairs = zip(self.causes.names, self.causes.by_horizon(leaf), strict=True)
        return ", ".join(f"{name} {share:.1%}" for name, share in pairs)


def branch_labels(tree: Tree, index: int, most_levels: int) -> tuple[str, str]:
    """What a covariate must be to go left and to go right, such as ("<= 2", "> 2 or missing")."""
    left, right = _value_labels(tree, index, most_levels)
    if not tree.nodes[index]["has_missing"] or _surrogates(tree, index):
        return left, right
    return (
        (left + _MISSING, right)
        if tree.nodes[index]["larger_is_left"]
        else (left, right + _MISSING)
    )


def _value_labels(tree: Tree, index: int, most_levels: int) -> tuple[str, str]:
    node = tree.nodes[index]
    covariate = tree.covariates[node["feature"]]
    if covariate.kind == "boolean":
        return "= False", "= True"
    if covariate.kind == "numeric" and node["feature"] in (tree.binary or ()):
        return "= 0", "= 1"
    if covariate.kind == "numeric":
        return _numeric_labels(node["threshold"], node["below"], node["above"])
    if covariate.kind == "ordered":
        return _ordered_labels(covariate.levels, int(node["threshold"]), most_levels)
    entries = tree.levels[node["first_level"] : node["end_level"]]
    return _level_labels(covariate.levels, entries, most_levels)


def _among(names: Sequence[str], most_levels: int) -> str:
    is_plain = len(names) == 1 and names[0][:1] not in _SIGNS
    return f"= {names[0]}" if is_plain else f"in {{{listing(names, most_levels)}}}"


def _level_labels(levels: Sequence[str], entries: np.ndarray, most_levels: int) -> tuple[str, str]:
    left, right = (
        _among([levels[int(code)] for code in entries["code"][chosen]], most_levels)
        for chosen in (entries["goes_left"], ~entries["goes_left"])
    )
    return left, right


def _ordered_labels(levels: Sequence[str], last_left: int, most_levels: int) -> tuple[str, str]:
    if any(level[:1] in _SIGNS for level in levels):  # "<= <=20" cannot be read
        sides = levels[: last_left + 1], levels[last_left + 1 :]
        return _among(sides[0], most_levels), _among(sides[1], most_levels)
    return f"<= {levels[last_left]}", f"> {levels[last_left]}"


def _surrogates(tree: Tree, index: int) -> list[str]:
    """What each needs to go left, the best first."""
    node, found = tree.nodes[index], []
    rules = tree.levels[node["end_level"] : node["end_surrogate"]]
    for j in dict.fromkeys(rules["feature"].tolist()):
        covariate, own = tree.covariates[j], rules[rules["feature"] == j]
        cut, side = own["code"][0], int(own["is_cut"][0] and not own["goes_left"][0])
        if not own["is_cut"][0]:
            labels = _level_labels(covariate.levels, own, 12)
        elif covariate.kind == "ordered":
            labels = _ordered_labels(covariate.levels, int(cut), 12)
        elif covariate.kind == "boolean":
            labels = "= False", "= True"
        else:
            labels = f"<= {cut:.6g}", f"> {cut:.6g}"
        found.append(f"{covariate.name} {labels[side]}")
    return found


def _surrogate_lines(tree: Tree) -> list[str]:
    lines = [
        f"[{k}] without {tree.covariates[tree.feature[k]].name}, to [{tree.children_left[k]}] if "
        + "; ".join(rules)
        for k in tree.depth_first()
        if tree.feature[k] != LEAF and (rules := _surrogates(tree, k))
    ]
    return (
        ["Surrogate splits, of which the first with a known value decides:", *lines]
        if lines
        else []
    )


def _numeric_labels(threshold: float, below: float, above: float) -> tuple[str, str]:
    if threshold == below:
        number = _shortest(threshold, lambda shown: below <= shown < above)
        return f"<= {number}", f"> {number}"
    number = _shortest(threshold, lambda shown: below < shown <= above)
    return f"< {number}", f">= {number}"


def _shortest(value: float, separates: Callable[[float], bool]) -> str:
    """The fewest digits that split the training rows alike. A whole number keeps all of its own."""
    for digits in range(min(len(f"{abs(value) // 1:.0f}"), 6), 17):
        for rounding in (ROUND_HALF_EVEN, ROUND_CEILING, ROUND_FLOOR):
            shown = float(Context(digits, rounding).create_decimal(value))
            is_longer = digits < 6 and abs(shown) >= 10**digits  # as 10 is, from 9.5
            if separates(shown) and not is_longer:
                return f"{shown:.{max(digits, 6)}g}"
    return f"{value:.17g}"


def conditions_of(tree: Tree, most_levels: int) -> dict[int, str]:
    """The condition that leads from its parent to each node but the root."""
    conditions = {}
    for index in np.flatnonzero(tree.feature != LEAF).tolist():
        name = tree.covariates[tree.feature[index]].name
        for side, text in enumerate(branch_labels(tree, index, most_levels)):
            conditions[int(tree.children_left[index]) + side] = f"{name} {text}"
    return conditions


def _counts(values: np.ndarray) -> np.ndarray:
    return values.astype(int) if (values == np.round(values)).all() else values


def node_rules(tree: Tree) -> dict[int, list[str]]:
    """The conditions on the way from the root to each node."""
    conditions = conditions_of(tree, most_levels=10**9)
    rules: dict[int, list[str]] = {0: []}
    for index in np.flatnonzero(tree.feature != LEAF).tolist():
        for child in range(tree.children_left[index], tree.children_left[index] + 2):
            rules[child] = [*rules[index], conditions[child]]
    return rules


def _rule(conditions: list[str]) -> str:
    if len(conditions) > 1:
        conditions = [f"({text})" if text.endswith(_MISSING) else text for text in conditions]
    return " and ".join(conditions) or "all rows"


def leaf_table(described: DescribedTree) -> pd.DataFrame:
    tree = described.tree
    rules, leaves = node_rules(tree), np.array(tree.leaves)
    table = pd.DataFrame(
        {
            "leaf": leaves,
            "rule": [_rule(rules[leaf]) for leaf in leaves],
            "rows": _counts(described.size("rows")[leaves]),
            "events": _counts(described.size("events")[leaves]),
            "median": [described.median(leaf) for leaf in leaves],
            "relative_risk": tree.nodes["risk"][leaves],
            "subjects": _counts(described.size("subjects")[leaves]),
            "time_at_risk": described.size("time_at_risk")[leaves],
        }
    )
    if (causes := described.causes) is not None:
        shares = np.array([causes.by_horizon(leaf) for leaf in leaves])
        incidences = {f"incidence_{name}": shares[:, k] for k, name in enumerate(causes.names)}
        table = table.drop(columns="median")
        table = table.assign(horizon=causes.horizon, **incidences)
    if described.events_recur:
        expected = [described.expected_by_horizon(leaf) for leaf in leaves]
        table = table.drop(columns="median")
        table = table.assign(horizon=described.horizon, expected_events=expected)
    return table if described.given is None else table.assign(given=described.given)


def tree_text(described: DescribedTree) -> str:
    tree, lines = described.tree, []
    conditions = {0: "all rows", **conditions_of(tree, most_levels=12)}
    subjects, rows, events, lived = map(
        described.size, ("subjects", "rows", "events", "time_at_risk")
    )
    for index in tree.depth_first():
        node = tree.nodes[index]
        facts = [f"rows {rows[index]:.10g}", f"events {events[index]:.10g}"]
        if subjects[0] < rows[0]:
            facts.insert(0, f"subjects {subjects[index]:.10g}")
        if node["feature"] == LEAF:
            if described.sizes is not None:
                facts.append(
                    f"time at risk {lived[index]:{'.0f' if lived[index] > 999 else '.4g'}}"
                )
            facts += [described.outlook(index), f"relative risk {node['risk']:.3g} *"]
        elif not np.isnan(node["p_value"]):
            facts.append(f"split {p_value_label(node['p_value'])}")
        lines.append(f"{'|   ' * node['depth']}[{index}] {conditions[index]}: {', '.join(facts)}")
    who = "" if described.given is None else f" for subjects alive at {described.given:g}"
    note = "A star marks a leaf." + (f" Medians are{who}." if who else "")
    if (causes := described.causes) is not None:
        note = (
            f"A star marks a leaf. Events and relative risks are of {causes.own}. Percentages are "
            f"each cause's incidence by time {causes.horizon:g}{who}."
        )
    if described.events_recur:
        since = "" if described.given is None else f" from time {described.given:g}"
        note = (
            "A star marks a leaf. Events recur, so there is no survival or median. Expected events "
            f"are those of one subject{since} until time {described.horizon:g}."
        )
    return "\n".join([*lines, note, *_surrogate_lines(tree)])
