"""With counts, Cox's model is that of the repeated rows, however many events are tied."""

import numpy as np
import pandas as pd
import pytest

from ltrcsim import CompetingRisks, CoxPH, survival_target


def life_table(seed):
    """Rows of (x, site, entry, exit, event) in whole years, with their counts."""
    rng = np.random.default_rng(seed)
    n = 1500
    rows = pd.DataFrame({"x": rng.integers(3, size=n), "site": rng.integers(2, size=n)})
    rows["start"] = rng.integers(2, size=n)
    time = rows["start"] + np.ceil(rng.exponential(4, n) / np.exp(0.7 * rows["x"]))
    rows["stop"] = time.clip(upper=5)
    rows["event"] = time <= 5
    rows["cause"] = rows["event"] * rng.integers(1, 3, n)
    return rows, rows.value_counts().reset_index()


def parts(rows):
    y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])
    return rows[["x", "site"]], y


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("formula", ["x + site", "x + strata(site)"])
def test_every_output_is_that_of_the_repeated_rows(seed, formula):
    rows, table = life_table(seed)
    repeated = CoxPH(formula=formula).fit(*parts(rows))
    counted = CoxPH(formula=formula, robust=False).fit(*parts(table), table["count"])
    new = rows[["x", "site"]][:8]

    pd.testing.assert_frame_equal(counted.summary(), repeated.summary())
    pd.testing.assert_frame_equal(
        counted.proportional_hazards_test(), repeated.proportional_hazards_test()
    )
    assert counted.log_likelihood_ == pytest.approx(repeated.log_likelihood_)
    np.testing.assert_allclose(
        counted.predict_survival_interval(new, [1, 3]),
        repeated.predict_survival_interval(new, [1, 3]),
    )
    pd.testing.assert_frame_equal(
        counted.effects_by_period(*parts(table), [2], table["count"]),
        repeated.effects_by_period(*parts(rows), [2]),
    )
    martingale = counted.residuals(*parts(table), sample_weight=table["count"])
    np.testing.assert_allclose(
        np.sort(np.repeat(martingale, table["count"])), np.sort(repeated.residuals(*parts(rows)))
    )


def test_so_are_the_incidences():
    def incidence(rows, **weight):
        y = survival_target(start=rows["start"], stop=rows["stop"], event=rows["cause"], censored=0)
        model = CompetingRisks(CoxPH(robust=False)).fit(rows[["x"]], y, **weight)
        return model.predict_incidence(pd.DataFrame({"x": [0, 2]}), [1, 3])

    rows, table = life_table(0)
    np.testing.assert_allclose(incidence(table, sample_weight=table["count"]), incidence(rows))


def test_a_nations_counts_take_no_step_for_each_death():
    _, table = life_table(0)
    town, nation = (
        CoxPH(robust=False).fit(*parts(table), table["count"] * scale) for scale in (500, 10**9)
    )
    assert nation.coef_ == pytest.approx(town.coef_, abs=1e-4)
