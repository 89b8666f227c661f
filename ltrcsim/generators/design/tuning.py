"""Choosing how finely to solve for the event times, on a pilot sample and against a finer rule."""

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Values, of_subjects
from ltrcsim.generators.design.draws import Streams
from ltrcsim.generators.design.follow_up import FollowUp
from ltrcsim.generators.design.laws import FROM, UNTIL, Law
from ltrcsim.generators.design.population import Population
from ltrcsim.generators.design.quadrature import Rule
from ltrcsim.generators.design.subjects import end_to_end

_GOOD_ENOUGH, _WORST_ALLOWED = 1e-6, 1e-4
_PILOT_SIZE, _FIRST_LIVES = 1000, 20
_FEW = 4  # subjects, to check on a fine grid
_RARE_BUDGET = 12.0  # six subjects in a million outlive it


def tuned(population: Population, follow_up: FollowUp) -> Population:
    """Set each law's rule."""
    streams, history = Streams(np.random.default_rng(0)), population.history
    if history and history.transitions:
        given: dict[str, list[dict[str, np.ndarray]]] = {}
        history.solved = given
        # A few first, so that an endless life costs little.
        for size in (_FIRST_LIVES, _PILOT_SIZE):
            follow_up.drawn(population, streams, size)
        history.solved = None
        pilots = {stream: _some(end_to_end(parts)) for stream, parts in given.items()}
    else:
        pilots = dict.fromkeys(population.laws, population.variables(streams, _PILOT_SIZE))
    for stream, law in population.laws.items():
        size = len(pilots[stream].get(FROM, range(_PILOT_SIZE))) if stream in pilots else 0
        if size >= _FEW:
            tune(law, pilots[stream], streams.exponential(stream, size))
        else:  # hardly anyone gets there
            law.rule = Rule(splits=8)
    return population


def _some(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    step = len(values[FROM]) // _PILOT_SIZE + 1
    return {name: column[::step] for name, column in values.items()}


def tune(law: Law, values: Values, budget: np.ndarray) -> None:
    """Set the law's rule, or refuse a law that is faulty or cannot be solved."""
    times = law.times(values, budget)
    if law.is_exact:
        return
    times = times[np.isfinite(times) & (times > 0)]
    typical, late = np.quantile(times, [0.5, 0.999]) if len(times) else (1.0, 1.0)
    reach = min(2 * late, 1000 * typical)
    if FROM in values:  # a reach is measured from the start of a stretch
        reach = min(reach, max((values[UNTIL] - values[FROM]).max(), 1e-300))
    law.rule = Rule(
        law.end if law.end < 8 * reach or (not len(times) and law.end < np.inf) else reach
    )
    latest = law.times(values, np.full(len(budget), _RARE_BUDGET))
    law.check(values, np.where(np.isfinite(latest), latest, min(law.end, 1000 * reach)))

    def solved(splits: int) -> np.ndarray:
        law.rule = law.rule._replace(splits=splits)
        return law.times(values, budget)

    finer, few = solved(8), of_subjects(values, law.node.inputs, slice(_FEW))
    for splits in (1, 2, 4, 8, 16, 32, 64):
        finer = finer if splits < 4 else solved(4 * splits)
        coarse = solved(splits)
        error = np.where(coarse == finer, 0, np.abs(coarse / finer - 1))
        worst = np.nan_to_num(error, nan=np.inf).max()
        worst = np.inf if worst <= _WORST_ALLOWED and law.overlooks(few, _FEW) else worst
        if worst <= _GOOD_ENOUGH:
            return
    if worst > _WORST_ALLOWED:
        raise InputError(
            f"{law.key} changes too quickly to be solved to a relative error of "
            f"{_WORST_ALLOWED:g}. Write each jump as a comparison with t, set end_of_study, or "
            "give the cumulative_hazard."
        )
