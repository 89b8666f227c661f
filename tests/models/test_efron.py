"""With counts, Cox's model is that of the repeated rows, however many events are tied."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ltrcsim import CompetingRisks, CoxPH, FineGray, Steps, survival_target, validate
from ltrcsim.errors import InputError
from ltrcsim.survival.cohort import Cohort


def life_table(seed):
    """Rows of (x, site, entry, exit, event) in whole years, with their counts."""
    rng = np.random.default_rng(seed)
    n = 1500
    rows = pd.DataFrame({"x": rng.poisson(1.2, n).clip(max=4), "site": rng.integers(2, size=n)})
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
@pytest.mark.parametrize(
    "formula", ["x + site", "x + strata(site)", "ns(x, df=2) + offset(site / 3)"]
)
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


def test_fine_grays_copies_share_their_cluster():
    def errors(rows, **weight):
        y = survival_target(stop=rows["stop"], event=rows["cause"], censored=0)
        model = FineGray(1, robust=False, censoring="weighted")
        ids = {"groups": rows["clinic"], "subject": np.arange(len(y))}
        return model.fit(rows[["x"]], y, **ids, **weight).standard_errors_

    rows, _ = life_table(0)
    rows["clinic"] = np.arange(len(rows)) % 12
    table = rows.value_counts().reset_index()
    assert errors(table, sample_weight=table["count"]) == pytest.approx(errors(rows))


def test_a_steps_quantile_is_that_of_the_repeated_rows():
    rows = pd.DataFrame({"x": [1.0, 2, 3, 7], "count": [2, 1, 1, 2]})
    y = survival_target(stop=[1, 2, 3, 4], event=[1, 1, 1, 1])
    model = Steps([{"derive": {"x": "x - quantile(x, 0.5)"}}], CoxPH(robust=False))
    with pytest.warns(Warning):
        model.fit(rows[["x"]], y, rows["count"])
    assert model.prepare(rows[["x"]], y)["X"]["x"].tolist() == (rows["x"] - 2.5).tolist()


def test_validate_reads_whole_weights_as_the_model_does_or_asks():
    rows, _ = life_table(0)
    rows["start"] = 0
    table = rows.value_counts().reset_index()
    counted = CoxPH(robust=False).fit(*parts(table), table["count"])
    repeated = validate(counted, *parts(rows), 3, n_samples=200)
    found = validate(counted, *parts(table), 3, sample_weight=table["count"], n_samples=200)
    width, wanted = (own.scores["upper"] - own.scores["lower"] for own in (found, repeated))
    np.testing.assert_allclose(width, wanted, rtol=0.3)
    np.testing.assert_allclose(found.calibration["observed"], repeated.calibration["observed"])
    with pytest.raises(InputError, match="robust=False for counts"):
        validate(CoxPH().fit(*parts(rows)), *parts(table), 3, sample_weight=table["count"])


def test_the_command_gives_counts_in_clusters_the_fit_of_the_repeated_rows(cli, tmp_path):
    rows, _ = life_table(0)
    rows = rows.assign(clinic=np.arange(len(rows)) % 60, start=0, event=1 * rows["event"])
    rows.to_csv(tmp_path / "rows.csv", index=False)
    rows.value_counts().reset_index().to_csv(tmp_path / "table.csv", index=False)
    words = [
        "--stop",
        "stop",
        "--event",
        "event",
        "--covariates",
        "x",
        "--cluster",
        "clinic",
        "--method",
        "cox",
    ]
    for name, more in (("rows", []), ("table", ["--counts", "count"])):
        ran = cli("fit", tmp_path / f"{name}.csv", *words, *more, "--out", tmp_path / name)
        assert ran.status == 0
    counted, repeated = (pd.read_csv(tmp_path / k / "coefficients.csv") for k in ("table", "rows"))
    pd.testing.assert_frame_equal(counted, repeated)
    tests = (pd.read_csv(tmp_path / k / "proportional_hazards.csv") for k in ("table", "rows"))
    pd.testing.assert_frame_equal(*tests)
    folds = pd.read_csv(tmp_path / "table/cross_validation.csv")[:-2]
    assert (folds["rows"].sum(), folds["events"].sum()) == (len(rows), rows["event"].sum())

    scored = {}
    for name, more in (("rows", []), ("table", ["--counts", "count"])):
        out = tmp_path / f"{name}_scored"
        columns = [*words[:4], "--cluster", "clinic", *more, "--out", out]
        ran = cli("score", tmp_path / "rows", tmp_path / f"{name}.csv", *columns)
        assert f"{rows['event'].sum():,} events" in ran.err + ran.out
        scored[name] = pd.read_csv(out / "calibration.csv")
    pd.testing.assert_frame_equal(scored["table"], scored["rows"])


def test_residuals_know_that_the_weights_of_a_robust_fit_were_counts():
    rows, _ = life_table(0)
    rows["clinic"] = np.arange(len(rows)) % 60
    table = rows.value_counts().reset_index()
    cohort = Cohort.of(*parts(table), table["count"], table["clinic"], np.arange(len(table)))
    counted = CoxPH().fit_cohort(replace(cohort, has_counts=True))
    martingale = counted.residuals(*parts(table), sample_weight=table["count"])
    assert martingale @ table["count"] == pytest.approx(0, abs=1e-6)
