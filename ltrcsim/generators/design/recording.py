"""From subjects who have been followed to the `Sample` that the methods get."""

from dataclasses import dataclass

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.generators.design.follow_up import RECRUITMENT, Followed
from ltrcsim.generators.design.missing import Missing
from ltrcsim.generators.design.observing import Hidden, Observed, Observer
from ltrcsim.generators.design.population import CAUSE, CLUSTER, Population
from ltrcsim.generators.sample import Sample
from ltrcsim.survival.target import coded_target

NEVER_LEAVE = (
    "Some subjects never leave: they have no event, and nothing censors them. Set end_of_study"
)


@dataclass(frozen=True)
class Recorder:
    """Writes down the rows of a study."""

    population: Population
    observer: Observer
    missing: Missing | None
    highest_cause: int  # the highest that a pilot sample had, or 0 in a design without causes

    def sample(
        self,
        followed: Followed,
        *,
        discarded: int = 0,
        by_cluster: bool = True,
        rng: np.random.Generator | None = None,
    ) -> Sample:
        """With `by_cluster`, any clusters are the groups. Given an `rng`, values go missing."""
        if followed.stop.max() == np.inf:
            raise InputError(f"{NEVER_LEAVE} or censoring.")
        history = self.population.history
        if history:
            rows = self.observer.rows_of_lives(followed, history)
        else:
            rows = self.observer.rows(followed)

        columns = rows.columns
        if self.missing and rng:
            columns = self.missing.hidden(followed, rows, rng)

        has_several_rows = self.observer.moving or history
        groups = rows.subject if has_several_rows else None
        subject = None
        if by_cluster and CLUSTER in followed.values:
            subject = groups
            groups = followed.values[CLUSTER][rows.subject]

        state = None
        if rows.state is not None:
            state = np.array(self.population.names.nodes["state"].words)[rows.state.astype(int)]

        return Sample(
            self.observer.table(columns),
            self._target(followed, rows),
            list(self.observer.nodes),
            subjects=len(followed.stop),
            discarded=discarded,
            groups=groups,
            hidden=Hidden(followed.values, rows.subject, rows.columns, rows.state, rows.of_visits),
            subject=subject,
            recruited=followed.values[RECRUITMENT][rows.subject],
            begins_visit=rows.begins_visit,
            state=state,
        )

    def _target(self, followed: Followed, rows: Observed) -> np.ndarray:
        if not self.highest_cause:
            return coded_target(rows.start, rows.stop, rows.event, [])
        history = self.population.history
        if history and history.transitions:  # each row knows its own cause
            codes = rows.event
        else:
            codes = rows.event * followed.values[CAUSE][rows.subject]
        causes = self.population.cause_names(max(self.highest_cause, codes.max()))
        return coded_target(rows.start, rows.stop, codes, causes)
