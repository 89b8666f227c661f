"""Which observed variables of a design bear on the event, and which are noise."""

from typing import NamedTuple

import numpy as np

from ltrcsim.expressions.nodes import Scope, Values
from ltrcsim.generators.design.calibration import Calibration, Pilot
from ltrcsim.generators.design.history import STATE
from ltrcsim.generators.design.population import Population
from ltrcsim.generators.design.steps import Step, ancestry


class Bearing(NamedTuple):
    true_covariates: list[str]
    behind_proxies: list[str]  # the unseen causes that some observed variable is made from


def bearing_on_events(calibration: Calibration) -> Bearing:
    """The true covariates move a hazard while the others stay still, or stand for an unseen cause.

    So a variable with the coefficient 0 is noise. So is one that is only correlated with a true
    covariate, or that acts only through one.
    """
    population = calibration.population
    observed = calibration.recorder.observer.nodes
    pilot = Pilot(population, calibration.follow_up, calibration.share_entering)
    followed = calibration.follow_up.follow(pilot.entrants(np.random.default_rng(0)), None)
    if population.history:
        followed = followed.in_stretches(frozenset(followed.values)).followed
    rng = np.random.default_rng(0)
    times = rng.uniform(followed.start, np.minimum(followed.stop, 1e9))
    now = Scope(followed.values, times)
    values = followed.values | {k: now(node) + 0 * times for k, node in observed.items()}

    # In `held`, the hazards read each observed variable as a stored value of its own.
    held = Population(population.spec, list(observed))
    steps = [step for step in (*held.cluster_steps, *held.subject_steps) if step.name in values]
    usual = _hazards(held, steps, values, times, "")

    def moves_a_hazard(name: str) -> bool:
        shuffled = values | {name: rng.permutation(values[name])}
        moved = _hazards(held, steps, shuffled, times, name)
        return not np.allclose(moved, usual, rtol=1e-9, atol=0, equal_nan=True)

    true = {name for name in observed if moves_a_hazard(name)}

    # What the observed true covariates are made from is no unseen cause: they stand in its way.
    all_steps = [*population.cluster_steps, *population.subject_steps]
    read = frozenset[str]().union(*(law.node.inputs for law in held.laws.values()))
    unseen = _sources(held, steps, read) - set(observed)
    causes = {name for name in unseen & set(values) if moves_a_hazard(name)}
    behind_proxies: set[str] = set()
    for name, node in observed.items():
        behind = causes & _sources(population, all_steps, node.inputs, set(observed) - {name})
        behind_proxies |= behind
        if behind or STATE in node.inputs:  # each state has hazards of its own
            true.add(name)
    return Bearing(
        [name for name in observed if name in true],
        [name for name in population.names.nodes if name in behind_proxies],
    )


def _sources(
    population: Population,
    steps: list[Step],
    names: frozenset[str],
    stops_at: set[str] | None = None,
) -> frozenset[str]:
    """All that these stored values are made from, other than by way of those in `stops_at`."""
    if population.history:
        steps = [*steps, *population.history.visit_steps]
    return ancestry([step for step in steps if step.name not in (stops_at or ())], names)


def _hazards(
    population: Population, steps: list[Step], values: Values, times: np.ndarray, changed: str
) -> np.ndarray:
    """Each law's expression, and the parameters of its own draws, after one value has changed."""
    values = dict(values)
    scope = Scope(values, times)
    laws = [law.node for law in population.laws.values()]
    laws += [population.cause] if population.cause else []
    if population.history:
        steps = [*steps, *population.history.visit_steps]
    needed = ancestry(steps, frozenset[str]().union(*(node.inputs for node in laws)))
    found = []
    for step in steps:
        if step.name not in needed or not step.inputs <= set(values):
            continue
        parts = [scope(part) for part in step.parts]
        if step.kind:
            found += parts  # such as the scale of a drawn event time
        elif step.name != changed:
            values[step.name] = step.computed(parts)
    return np.array([part + 0 * times for part in (*found, *map(scope, laws))])
