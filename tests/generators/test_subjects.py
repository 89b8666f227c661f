"""Subjects keep their own stretches when they are chosen, and when batches are joined."""

import numpy as np
import pytest

from ltrcsim.generators import Design
from ltrcsim.generators.design.subjects import Stretches, Subjects, together


def batch(**stops):
    """Each subject's stretches stop at these times, and its `id` is its letter's code."""
    ids = np.array([ord(name) for name in stops])
    count = np.array([len(times) for times in stops.values()])
    stop = np.concatenate(list(stops.values()))
    marker = np.repeat(ids, count)
    table = Stretches(count, stop - 1, stop, stop % 2, stop > 2, stop + 1, {"marker": marker})
    return Subjects({"id": ids}, table)


def test_joined_batches_keep_each_subjects_stretches():
    first = batch(a=[1, 2, 3], b=[4], c=[5, 6]).of(np.array([True, False, True]))
    second = batch(d=[7], e=[8, 9]).of(np.array([False, True]))
    whole = together([first, second, batch(f=[10])])
    table = whole.stretches
    owners = whole.values["id"][table.owner]
    assert "".join(map(chr, owners)) == "aaacceef"
    assert np.array_equal(table.values["marker"], owners)
    assert table.stop.tolist() == [1, 2, 3, 5, 6, 8, 9, 10]
    assert table.stop[table.last_rows].tolist() == [3, 6, 9, 10]
    assert np.array_equal(table.start, table.stop - 1)
    assert np.array_equal(table.due, table.stop + 1)
    assert np.array_equal(table.cause, table.stop % 2)
    assert np.array_equal(table.begins_visit, table.stop > 2)


def test_each_arm_of_an_intervention_has_its_own_lives():
    design = Design(
        10,
        variables={"x": "bernoulli(0.5)"},
        visits={"every": 1, "variables": {"dose": "x * (visit + 1)"}},
        hazard="0.2 + 0.3 * dose",
        end_of_study=2,
        observed=["x", "dose"],
    )
    sample = design.population(np.random.default_rng(0), 20_000, intervene="x")
    x, dose = sample.X.T
    assert np.array_equal(dose, x * (sample.y["start"] + 1))
    risks = [sample.y["event"][x == arm].sum() / 20_000 for arm in (0, 1)]
    assert risks == pytest.approx(1 - np.exp([-0.2 - 0.2, -0.5 - 0.8]), abs=0.012)
