import numpy as np
import pytest
from helpers import at_risk, cohort, early_zeros_allowed, kaplan_meier, late_times_allowed, seeds
from hypothesis import given
from hypothesis import strategies as st
from r_reference import SETS, data

from ltrcsim import LTRCIT, KaplanMeier, survival_target
from ltrcsim.errors import ZeroSurvivalWarning
from ltrcsim.survival.risk_sets import risk_table, time_order
from ltrcsim.survival.target import as_rows

ONE_ROW = np.zeros((1, 1))


def pooled(y):
    return LTRCIT(max_depth=0, shrinkage=0).fit(np.zeros((len(y), 1)), y)


def table_of(y):
    return risk_table(as_rows(y), time_order(as_rows(y)))


@late_times_allowed
def test_a_row_is_not_at_risk_at_its_start():
    y = survival_target(start=[0, 0, 1], stop=[1, 2, 2], event=[1, 0, 0])
    assert pooled(y).predict_survival(ONE_ROW, [0.99, 1, 50])[0] == pytest.approx([1, 0.5, 0.5])
    assert pooled(y).predict_median(ONE_ROW) == [1]


def test_times_are_tied_only_when_equal():
    y = survival_target(stop=[1, np.nextafter(1, 2), 1], event=[1, 1, 1])
    assert table_of(y).events.tolist() == [2, 1]


@given(seeds, st.booleans())
def test_the_sweep_counts_what_the_definition_counts(seed, tied):
    _, y = cohort(seed, 40, tied)
    table = table_of(y)
    assert table.time.tolist() == np.unique(y["stop"][y["event"]]).tolist()
    assert table.at_risk.tolist() == [at_risk(y, t).sum() for t in table.time]


@given(seeds, st.booleans(), st.floats(0, 3))
@early_zeros_allowed
@late_times_allowed
def test_conditional_curves_use_the_later_risk_sets(seed, tied, known_alive):
    _, y = cohort(seed, 25, tied)
    times = [4.0, 0.0, 1.0, 2.25, 100.0]
    expected = [kaplan_meier(y, t, known_alive) for t in times]
    assert pooled(y).predict_survival(ONE_ROW, times, known_alive)[0] == pytest.approx(expected)


def test_a_curve_that_hits_zero_early_points_to_given():
    y = survival_target(start=[0, 2], stop=[1, 3], event=[1, 0])
    with pytest.warns(ZeroSurvivalWarning, match="given="):
        model = pooled(y)
    assert model.predict_survival(ONE_ROW, [2.5]).item() == 0
    assert model.predict_survival(ONE_ROW, [2.5], given=2).item() == 1


@pytest.mark.parametrize("case", SETS[:12])
def test_the_band_is_that_of_survfit(case):
    band, expected = (
        KaplanMeier(given=0).fit(None, data(case)[1]).fits[0].band(0),
        case["kaplan_meier"],
    )
    alive = np.array(expected["survival"]) > 0
    for name in ("time", "survival", "lower", "upper"):
        ours = getattr(band, name)[: len(alive)]
        assert ours[alive] == pytest.approx(np.array(expected[name], float)[alive], abs=1e-10)
