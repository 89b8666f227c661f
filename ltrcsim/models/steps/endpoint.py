"""The step that follows each subject to the first of some events."""

from dataclasses import replace

import numpy as np

from ltrcsim.errors import ProtocolError
from ltrcsim.models.steps.step import Step
from ltrcsim.survival.causes import any_cause
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.target import causes_of, require_exact

_WAYS_ON = (
    "Begin with keep: first(start) == 0, for those who are seen from the start, and put endpoint "
    "before any landmark."
)


class Endpoint(Step):
    """`any` is the first event of any kind."""

    name = "endpoint"
    joins_rows = True
    chooses_subjects = True
    other_event_time = "it has an endpoint of its own."

    def apply(self, cohort: Cohort) -> Cohort:
        require_exact(cohort.y)
        y = any_cause(cohort.y).copy()
        ends = None
        if self.setting != "any":
            if not causes_of(cohort.y):
                raise ProtocolError(
                    "The follow-up has no causes. If the data have some, name the value that means "
                    "no event, with censored= or --censored. For the first event: endpoint: any."
                )
            ends = self._listed(causes_of(cohort.y))
            y["event"] = np.any([cohort.y["causes"][cause] for cause in ends], axis=0)

        is_past = _is_past_on_entering(cohort, y["event"], ends)
        reached_earlier = cohort.running_sum(y["event"]) - y["event"] + cohort.running_sum(is_past)
        followed = replace(cohort, y=y, follows_event=cohort.after_events)
        return self._kept(followed, reached_earlier == 0)


def _is_past_on_entering(cohort: Cohort, reaches: np.ndarray, ends: list[str] | None) -> np.ndarray:
    """Whether each row's subject reached the endpoint unseen. `reaches` marks those seen to.

    Once a step has moved the entries to 0, an endpoint that can recur is the first after entry.
    """
    earlier, later = cohort.successive
    start = cohort.rows.start
    entered_late = cohort.entered_late
    is_late = entered_late & (start > 0)
    states = _states_of(cohort)
    if states is None:
        may_be_past = entered_late if len(causes_of(cohort.y)) > 1 else is_late
        if may_be_past.any() and reaches[earlier].any():
            raise ProtocolError(
                "endpoint: those who enter late may be past it already. Add the covariate state, "
                f"which says so. Otherwise: {_WAYS_ON}"
            )
        return np.zeros(len(start), bool)

    # The transitions that are seen say which states lie before the endpoint, and which after.
    moves = cohort.y["event"][earlier]
    sources = states[earlier][moves]
    goals = states[later][moves]
    transitions = set(zip(sources, goals, reaches[earlier][moves], strict=True))
    ways = {(source, goal) for source, goal, _ in transitions}
    ways_short_of_it = {(source, goal) for source, goal, is_end in transitions if not is_end}
    just_past = {goal for _, goal, is_end in transitions if is_end}
    end_states = set() if ends is None else just_past | set(ends)
    entered = {*goals, *causes_of(cohort.y)}

    at_zero = set(states[(start == 0) & ~entered_late])
    initial = (at_zero - end_states or at_zero) | (set(states) - entered)
    if not initial:  # as after `keep` has left only the later states
        earliest = _earliest(set(states), ways)
        initial = earliest - end_states or earliest & set(goals)
    before = _reachable(initial, ways_short_of_it)
    after = _reachable(just_past, ways)
    after |= (entered if ends is None else end_states) - before

    if np.isin(states[is_late], list(before & after)).any():
        raise ProtocolError(
            "endpoint: those who enter late may be past it already, and their state does not say. "
            f"{_WAYS_ON}"
        )
    return np.isin(states, list(after - before))


def _states_of(cohort: Cohort) -> np.ndarray | None:
    """None too where a covariate called `state` is something else, such as a region."""
    states = cohort.states
    if states is None:
        return None
    earlier, later = cohort.successive
    moves = cohort.y["event"][earlier]
    if moves.any():
        never_changes = np.array_equal(states[earlier], states[later])
        return None if never_changes and len(set(states)) > 1 else states
    for cause in causes_of(cohort.y):
        if cohort.y["causes"][cause][states == cause].any():  # it would lead to where they are
            return None
    return states


def _earliest(states: set[str], ways: set[tuple[str, str]]) -> set[str]:
    """The states from which there is a way back to each state that leads to them."""
    backwards = {(goal, source) for source, goal in ways}
    return {k for k in states if _reachable({k}, backwards) <= _reachable({k}, ways)}


def _reachable(states: set[str], ways: set[tuple[str, str]]) -> set[str]:
    """These states, and all that they lead to."""
    while True:
        further = {goal for source, goal in ways if source in states} - states
        if not further:
            return states
        states = states | further
