"""The step that follows each subject to the first of some events."""

from dataclasses import replace

import numpy as np

from ltrcsim.errors import ProtocolError
from ltrcsim.models.steps.step import Step
from ltrcsim.survival.causes import any_cause
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.target import causes_of, require_exact

_WAYS_ON = (
    "Put endpoint before any landmark, and keep only those who are seen from the start, with "
    "keep: first(start) == 0."
)


class Endpoint(Step):
    """`any` is the first event of any kind."""

    name = "endpoint"
    chooses_subjects = True
    other_event_time = "it has an endpoint of its own."

    def apply(self, cohort: Cohort) -> Cohort:
        require_exact(cohort.y)
        y = any_cause(cohort.y).copy()
        ends = None
        if self.setting != "any":
            if not causes_of(cohort.y):
                raise ProtocolError(
                    "The follow-up has no causes. For the first event: endpoint: any."
                )
            ends = self._listed(causes_of(cohort.y))
            y["event"] = np.any([cohort.y["causes"][cause] for cause in ends], axis=0)

        is_past = _is_past_on_entering(cohort, y["event"], ends)
        reached_earlier = cohort.running_sum(y["event"]) - y["event"] + cohort.running_sum(is_past)
        followed = replace(cohort, y=y, follows_event=cohort.after_events)
        return self._kept(followed, reached_earlier == 0)


def _is_past_on_entering(cohort: Cohort, reaches: np.ndarray, ends: list[str] | None) -> np.ndarray:
    """Whether each row's subject reached the endpoint unseen. `reaches` marks those seen to."""
    earlier, later = cohort.successive
    start, states = cohort.rows.start, cohort.states
    is_late = cohort.is_first & (start > 0)
    if states is None:
        if is_late.any() and reaches[earlier].any():
            raise ProtocolError(
                "endpoint: those who enter late may be past it already. Add the covariate state, "
                f"which says so. Otherwise: {_WAYS_ON}"
            )
        return np.zeros(len(start), bool)

    # The transitions that are seen say which states lie before the endpoint, and which after.
    moves = cohort.y["event"][earlier]
    sources, goals = states[earlier][moves], states[later][moves]
    ways = set(zip(sources, goals, reaches[earlier][moves], strict=True))
    entered = {*goals, *causes_of(cohort.y)}
    at_zero = set(states[start == 0])
    just_past = {goal for _, goal, is_end in ways if is_end}
    end_states = set() if ends is None else just_past | set(ends)
    initial = (at_zero - end_states or at_zero) | (set(states) - entered)
    before = _reachable(initial, {(a, b) for a, b, is_end in ways if not is_end})
    after = _reachable(just_past, {(a, b) for a, b, _ in ways})
    after |= (entered if ends is None else end_states) - before

    if np.isin(states[is_late], list(before & after)).any() or not initial:
        raise ProtocolError(
            "endpoint: those who enter late may be past it already, and their state does not say. "
            f"{_WAYS_ON}"
        )
    return np.isin(states, list(after - before))


def _reachable(states: set[str], ways: set[tuple[str, str]]) -> set[str]:
    """These states, and all that they lead to."""
    while True:
        further = {goal for source, goal in ways if source in states} - states
        if not further:
            return states
        states = states | further
