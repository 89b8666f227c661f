"""What the methods see of the subjects: their observed variables, in start-stop rows if need be."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Scope, Timing, of_subjects
from ltrcsim.generators.design.follow_up import Followed
from ltrcsim.generators.design.history import DUE, STATE, History
from ltrcsim.generators.design.jumps import Jumps
from ltrcsim.generators.design.subjects import Columns, rows_of
from ltrcsim.generators.design.variables import Names
from ltrcsim.support.checks import require_number
from ltrcsim.support.words import suggestion

MOST_VISITS = 1000  # a subject, on average
_SUBJECTS_AT_ONCE = 20_000


class Observed(NamedTuple):
    """An entry for each row. `columns` has the shape (variables, rows), with words as numbers."""

    subject: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    event: np.ndarray
    columns: np.ndarray
    state: np.ndarray | None = None  # the state's place among the states
    begins_visit: np.ndarray | None = None
    of_visits: Columns | None = None  # all that the latest visit set, with the next one's time


class Hidden(NamedTuple):
    """All that is known of a sample, and that the methods do not see."""

    values: Columns
    subject: np.ndarray  # of each row
    columns: np.ndarray
    state: np.ndarray | None = None  # of each row, if there are states
    of_visits: Columns | None = None  # as in Observed

    def of_rows(self, rows: np.ndarray | slice) -> "Hidden":
        return self._replace(
            subject=self.subject[rows],
            columns=self.columns[:, rows],
            state=None if self.state is None else self.state[rows],
            of_visits=self.of_visits and {k: part[rows] for k, part in self.of_visits.items()},
        )


class Observer:
    def __init__(self, names: Names, observed: Any, measured_every: float | None) -> None:
        is_list = isinstance(observed, Sequence) and not isinstance(observed, str)
        observed = names.members(observed) if is_list else observed
        if not is_list or not observed or len(set(map(str, observed))) < len(observed):
            raise InputError("observed must list the variables that the methods see, each once.")
        for name in (name for name in observed if str(name) not in names.nodes):
            advice = suggestion(str(name), names.nodes) if names.nodes else "There are none."
            raise InputError(f"observed: there is no variable {name!r}. {advice}")
        self.nodes = {name: names.nodes[name] for name in observed}
        self.moving = [name for name, node in self.nodes.items() if node.timing > Timing.BY_SUBJECT]
        self.inputs = frozenset().union(*(node.inputs for node in self.nodes.values()))
        self._words = names.words
        smooth = [name for name, node in self.nodes.items() if node.is_smooth]
        if measured_every is not None:
            require_number("measured_every", measured_every, 1e-12)
        if smooth and measured_every is None:
            raise InputError(f"{smooth[0]} is observed and changes smoothly. Set measured_every.")
        if measured_every is not None and not smooth:
            raise InputError("measured_every is set, but no observed variable changes smoothly.")
        self._gap = measured_every
        self._jumps = Jumps("observed", *(n for n in self.nodes.values() if not n.is_smooth))

    def of(self, names: Names) -> "Observer":
        """The same variables, as another population defines them."""
        is_smooth = any(names.nodes[name].is_smooth for name in self.nodes)
        return Observer(names, list(self.nodes), self._gap if is_smooth else None)

    def rows(self, followed: Followed) -> Observed:
        size = len(followed.stop)
        if not self.moving:
            columns = self._columns(Scope(followed.values), None, size)
            return Observed(np.arange(size), followed.start, followed.stop, followed.event, columns)
        if self._gap and np.mean(followed.stop - followed.start) > MOST_VISITS * self._gap:
            raise InputError(f"measured_every gives over {MOST_VISITS:,} visits a subject.")
        everyone = np.array_split(np.arange(size), size // _SUBJECTS_AT_ONCE + 1)
        blocks = [self._cut(followed, chosen) for chosen in everyone]
        return Observed(
            subject=np.concatenate([block.subject for block in blocks]),
            start=np.concatenate([block.start for block in blocks]),
            stop=np.concatenate([block.stop for block in blocks]),
            event=np.concatenate([block.event for block in blocks]),
            columns=np.concatenate([block.columns for block in blocks], axis=1),
        )

    def rows_of_lives(self, followed: Followed, history: History) -> Observed:
        """At least a row for each stretch. `event` is its cause, or 0."""
        seen = followed.in_stretches(self.inputs)
        stretches = seen.followed
        state = stretches.values.get(STATE)
        begins_visit = seen.begins_visit if history.has_visits else None
        of_visits = {name: stretches.values[name] for name in history.changes} | {DUE: seen.due}
        if not self._jumps:
            columns = self._columns(Scope(stretches.values), None, len(seen.owner))
            return Observed(
                subject=seen.owner,
                start=stretches.start,
                stop=stretches.stop,
                event=stretches.event,
                columns=columns,
                state=state,
                begins_visit=begins_visit,
                of_visits=of_visits,
            )

        # A jump cuts a stretch into rows. Only the first can begin at the visit.
        rows = self.rows(stretches)
        stretch = rows.subject
        is_first = np.diff(stretch, prepend=-1) != 0
        return rows._replace(
            subject=seen.owner[stretch],
            event=rows.event * stretches.event[stretch],
            state=None if state is None else state[stretch],
            begins_visit=None if begins_visit is None else begins_visit[stretch] & is_first,
            of_visits=rows_of(of_visits, stretch),
        )

    def between_visits(self, hidden: Hidden, start: np.ndarray) -> Hidden:
        """With each smooth variable as it is midway to the next visit, and not carried forward."""
        if not self._gap:
            return hidden
        values = of_subjects(hidden.values, self.inputs, hidden.subject)
        midway = Scope(values, start + self._gap / 2)
        columns = hidden.columns.copy()
        for column, node in zip(columns, self.nodes.values(), strict=True):
            if node.is_smooth:
                column[:] = midway(node)
        return hidden._replace(columns=columns)

    def table(self, columns: np.ndarray) -> Any:
        """An array or, if there are words, a DataFrame in which they are categories."""
        if not any(node.words for node in self.nodes.values()):
            return columns.T.copy()
        frame = {}
        for (name, node), column in zip(self.nodes.items(), columns, strict=True):
            frame[name] = column
            if node.words:
                positions = np.append(pd.Index(node.words).get_indexer(self._words), -1)
                codes = positions[np.nan_to_num(column, nan=-1).astype(int)]
                frame[name] = pd.Categorical.from_codes(codes, node.words)
        return pd.DataFrame(frame)

    def _cut(self, followed: Followed, chosen: np.ndarray) -> Observed:
        """Begin a row at each jump and visit, and then join the rows that do not differ."""
        entry, exit = followed.start[chosen], followed.stop[chosen]
        values = of_subjects(followed.values, self.inputs, chosen)
        edges = self._jumps.edges(values, entry, exit)
        piece, owner = np.nonzero(edges[1:] > edges[:-1])
        start, visit = edges[piece, owner], None
        if self._gap:
            counts = np.ceil((exit - entry) / self._gap).astype(int)
            visitor = np.repeat(np.arange(len(chosen)), counts)
            number = np.arange(len(visitor)) - (counts.cumsum() - counts)[visitor]
            owner = np.append(owner, visitor)
            start = np.append(start, entry[visitor] + number * self._gap)
        order = np.lexsort((start, owner))
        owner, start = owner[order], start[order]
        stop = _stops(owner, start, exit)
        owner, start, stop = (part[start < stop] for part in (owner, start, stop))
        values, middle = of_subjects(values, self.inputs, owner), (start + stop) / 2
        if self._gap:
            visit = Scope(values, entry[owner] + (middle - entry[owner]) // self._gap * self._gap)
        columns = self._columns(Scope(values, middle), visit, len(owner))

        is_new = np.append(True, (np.diff(owner) != 0) | (np.diff(columns) != 0).any(axis=0))
        owner, start = owner[is_new], start[is_new]
        stop = _stops(owner, start, exit)
        event = (followed.event[chosen][owner] > 0) & (stop == exit[owner])
        return Observed(chosen[owner], start, stop, event, columns[:, is_new])

    def _columns(self, now: Scope, at_visit: Scope | None, size: int) -> np.ndarray:
        columns = np.empty((len(self.nodes), size))
        for column, node in zip(columns, self.nodes.values(), strict=True):
            column[:] = (at_visit if at_visit and node.is_smooth else now)(node)
        if not np.isfinite(columns).all():
            name = list(self.nodes)[np.isfinite(columns).all(axis=1).argmin()]
            raise InputError(f"{name} is observed, but infinite or not a number for some subjects.")
        return columns


def _stops(owner: np.ndarray, start: np.ndarray, exit: np.ndarray) -> np.ndarray:
    """Each row ends where its subject's next one starts."""
    is_last = np.append(owner[1:] != owner[:-1], True)
    return np.where(is_last, exit[owner], np.minimum(np.roll(start, -1), exit[owner]))
