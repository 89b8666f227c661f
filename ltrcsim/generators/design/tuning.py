"""Choosing how finely to solve for the event times, on a pilot sample and against a finer rule."""

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Values, of_subjects
from ltrcsim.generators.design.laws import Law
from ltrcsim.generators.design.quadrature import Rule

_GOOD_ENOUGH, _WORST_ALLOWED = 1e-6, 1e-4
_FEW = 4  # subjects, to check on a fine grid
_RARE_BUDGET = 12.0  # six subjects in a million outlive it


def tune(law: Law, values: Values, budget: np.ndarray) -> None:
    """Set the law's rule, or refuse a law that is faulty or cannot be solved."""
    times = law.times(values, budget)
    if law.is_exact:
        return
    times = times[np.isfinite(times) & (times > 0)]
    typical, late = np.quantile(times, [0.5, 0.999]) if len(times) else (1.0, 1.0)
    reach = min(2 * late, 1000 * typical)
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
