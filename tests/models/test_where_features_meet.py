"""Every estimator against every rule, on data with delayed entry. A cell holds, or is refused."""

import io
import pickle
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from helpers import early_zeros_allowed

import ltrcsim as lt
from ltrcsim.errors import InputError
from ltrcsim.generators import Design
from ltrcsim.study.methods import Naive, Weighted

pytestmark = early_zeros_allowed
N, TIMES = 400, np.array([1.5, 2.5])


def survival(model, X, unit):
    return model.predict_survival(X, TIMES * unit, given=0.5 * unit)


def incidence(model, X, unit):
    return model.predict_incidence(X, TIMES * unit)


def coefficients(model, X, unit):
    return np.sort(model.coef_)


def intervals(model, X, unit):
    return np.ravel(model.predict_survival_interval(X, TIMES * unit, given=0.5 * unit))


def means(model, X, unit):
    return model.summary()["estimate"].to_numpy() / [unit, unit, unit, 1]


def statistic(model, X, unit):
    return model.summary().to_numpy()


def errors(model):
    if hasattr(model, "standard_errors_"):
        return model.standard_errors_
    if hasattr(model, "estimators_"):
        return np.concatenate([errors(own) for own in model.estimators_.values()])
    return model.p_value_ if isinstance(model, lt.LogRank) else model.summary()["se"].to_numpy()


class Entry(NamedTuple):
    make: object  # from the name of the arm's column, the unit of time, and parameters
    read: object
    causes: bool = False
    has_errors: bool = True
    method: str = ""  # on the command line
    excused: tuple = ()  # the rules that its own definition rules out


def plain(kind, **fixed):
    return lambda arm, unit, **options: kind(**fixed, **options)


def by_arm(kind, **fixed):
    return lambda arm, unit, **options: kind(arm, **fixed, **options)


def restricted_mean(arm, unit, **options):
    return lt.RestrictedMean(arm, given=0.5 * unit, horizon=2.5 * unit, **options)


def around(wrapper, make):
    return lambda arm, unit, **options: wrapper(arm, make(arm, unit, **options))


def weighted(arm, inner):
    return Weighted(f"{arm} ~ x", inner)


def after(step):
    return around(lambda arm, inner: lt.Steps([step], inner), plain(lt.CoxPH))


def after_a_time(step):
    return lambda arm, unit, **options: lt.Steps([step(unit)], lt.CoxPH(**options))


def each_cause(arm, inner):
    return lt.CompetingRisks(inner)


# A tree's tests count rows, a forest draws its bags by position, and clusters change both.
ROWS, BAGS = ("cutting", "clusters"), ("cutting", "clusters", "shuffling", "counts", "own_clusters")
TABLE = {
    "cox": Entry(plain(lt.CoxPH), survival, method="cox"),
    "weibull": Entry(plain(lt.WeibullPH), survival, method="weibull"),
    "fine_gray": Entry(plain(lt.FineGray, cause="a"), incidence, True),
    "ltrcit": Entry(plain(lt.LTRCIT), survival, False, False, "ltrcit", ROWS),
    "ltrcart": Entry(plain(lt.LTRCART, cv=None, cp=0.01), survival, False, False, excused=ROWS),
    "ltrcit_forest": Entry(
        plain(lt.LTRCITForest, n_estimators=9, random_state=0), survival, False, False, excused=BAGS
    ),
    "ltrcart_forest": Entry(
        plain(lt.LTRCARTForest, n_estimators=9, random_state=0),
        survival,
        False,
        False,
        excused=BAGS,
    ),
    "kaplan_meier": Entry(by_arm(lt.KaplanMeier), survival),
    "aalen_johansen": Entry(by_arm(lt.AalenJohansen), incidence, True),
    "log_rank": Entry(by_arm(lt.LogRank), statistic),
    "restricted_mean": Entry(restricted_mean, means),
    "each_cause": Entry(around(each_cause, plain(lt.CoxPH)), incidence, True),
    "naive": Entry(around(lambda arm, inner: Naive(inner), plain(lt.CoxPH)), coefficients),
    "weighted_cox": Entry(around(weighted, plain(lt.CoxPH)), coefficients),
    "weighted_mean": Entry(around(weighted, restricted_mean), means),
    "keep": Entry(after({"keep": "x > -1"}), coefficients),
    "derive": Entry(after({"derive": {"x": "first(x) > 0.5"}}), coefficients),
    "censor": Entry(after({"censor": "ever(x > 1)"}), coefficients),
    "clock": Entry(after({"clock": "entry"}), coefficients),
    "endpoint": Entry(after({"endpoint": ["a"]}), coefficients, True),
    "complete_cases": Entry(after("complete_cases"), coefficients),
    "impute": Entry(after({"impute": "median"}), coefficients),
    "landmark": Entry(after_a_time(lambda unit: {"landmark": 0.8 * unit}), coefficients),
    "cut": Entry(after_a_time(lambda unit: {"cut": {"date": 3 * unit}}), coefficients),
}


def rule(name, needs_errors=False):
    chosen = [k for k, e in TABLE.items() if name not in e.excused and e.has_errors >= needs_errors]
    return pytest.mark.parametrize("entry", [TABLE[k] for k in chosen], ids=chosen)


def subjects():
    rng = np.random.default_rng(5)
    x, start = rng.normal(size=N), rng.uniform(0, 1, N) * (rng.random(N) < 0.6)
    treated = rng.random(N) < 1 / (1 + np.exp(-x))
    lived, followed = rng.exponential(3 * np.exp(treated - 0.6 * x)), rng.uniform(2, 6, N)
    cause = np.where(lived < followed, rng.choice(["a", "b"], N), "none")
    rows = {"id": np.arange(N), "start": start, "stop": start + np.minimum(lived, followed)}
    return pd.DataFrame(rows).assign(cause=cause, x=x, arm=np.where(treated, "new", "old"))


DATA = subjects()


def cut(rows):
    middle = rows.start + 0.4 * (rows.stop - rows.start)
    return pd.concat([rows.assign(stop=middle, cause="none"), rows.assign(start=middle)])


def fitted(entry, rows=DATA, arm="arm", unit=1, robust="auto", **data):
    coding = (
        {"event": rows.cause, "censored": "none"}
        if entry.causes
        else {"event": rows.cause != "none"}
    )
    y = lt.survival_target(start=rows.start * unit, stop=rows.stop * unit, **coding)
    return entry.make(arm, unit, robust=robust).fit(rows[["x", arm]], y, **data)


def same(entry, one, other, tolerance=1e-6):
    found = entry.read(one, DATA[:20], 1)
    assert np.ptp(found) > 0 and found == pytest.approx(entry.read(other, DATA[:20], 1), tolerance)


@contextmanager
def right_or_refused(words):
    try:
        yield
    except InputError as error:
        assert words in str(error)


@rule("cutting")
@pytest.mark.parametrize("has_clusters", [False, True])
def test_cutting_rows_changes_nothing(entry, has_clusters):
    def fit(rows):
        return fitted(entry, rows, groups=rows.id // 8 if has_clusters else None, subject=rows.id)

    whole, pieces = fit(DATA), fit(cut(DATA))
    same(entry, whole, pieces)
    assert errors(pieces) == pytest.approx(errors(whole), abs=1e-6)


@rule("cutting")
def test_pieces_in_clusters_without_their_subjects_are_right_or_refused(entry):
    rows = cut(DATA)
    with right_or_refused("subject="):
        same(entry, fitted(entry, rows, groups=rows.id // 8), fitted(entry))


@rule("shuffling")
def test_shuffling_rows_changes_nothing(entry):
    rows, weight = cut(DATA), lambda rows: 0.5 + rows.id % 3
    shuffled = rows.sample(frac=1, random_state=0)
    same(entry, *(fitted(entry, r, sample_weight=weight(r), groups=r.id) for r in (rows, shuffled)))


@rule("renaming")
def test_names_and_units_change_nothing(entry):
    rows = DATA.assign(Group=DATA.arm.map({"new": "active", "old": "Placebo"}))
    found = entry.read(fitted(entry, rows, "Group", 256), rows[:20], 256)
    assert found == pytest.approx(entry.read(fitted(entry), DATA[:20], 1), 1e-6)


@rule("counts")
def test_counts_are_copies(entry):
    counts = 1 + DATA.id % 3
    copied = fitted(entry, DATA.loc[DATA.index.repeat(counts)], robust=False)
    with pytest.raises(InputError, match="whole numbers"):
        fitted(entry, sample_weight=counts)
    with right_or_refused("no counts"):
        same(entry, fitted(entry, robust=False, sample_weight=counts), copied)


@rule("clusters", needs_errors=True)
def test_clusters_change_errors_and_never_estimates(entry):
    alone, clustered = fitted(entry), fitted(entry, groups=DATA.id // 8)
    same(entry, alone, clustered)
    assert errors(clustered) != pytest.approx(errors(alone), 1e-3)


@rule("own_clusters")
def test_a_cluster_for_each_subject_is_robust(entry):
    own, robust = fitted(entry, groups=DATA.id, subject=DATA.id), fitted(entry, robust=True)
    same(entry, own, robust)
    assert not entry.has_errors or errors(own) == pytest.approx(errors(robust))


@rule("saving")
def test_a_saved_model_predicts_as_before(entry, tmp_path):
    rows = cut(DATA)
    model = fitted(
        entry, rows, sample_weight=0.5 + rows.id % 3, groups=rows.id // 8, subject=rows.id
    )
    same(entry, model, pickle.loads(pickle.dumps(model)))
    try:
        lt.save_model(model, tmp_path / "model.json")
    except InputError:
        assert not hasattr(model, "predict_survival") or hasattr(model, "learned")
    else:
        loaded = lt.load_model(tmp_path / "model.json")
        same(entry, model, loaded)
        assert loaded.to_text() == model.to_text()


@pytest.mark.parametrize("entry", [entry for entry in TABLE.values() if entry.method])
def test_the_command_line_gives_what_python_gives(cli, entry, tmp_path):
    rows = (
        cut(DATA).eval("family = id // 8").eval("w = 0.5 + id % 3").eval("died = cause != 'none'")
    )
    rows.drop(columns="cause").to_csv(file := tmp_path / "rows.csv", index=False)
    words = "--start start --stop stop --event died --id id --cluster family --sampling-weights w"
    done = cli("fit", file, *words.split(), "--method", entry.method, "--out", tmp_path)
    assert "400 subjects" in done.err and "50 clusters" in done.err
    model = fitted(entry, rows, sample_weight=rows.w, groups=rows.family, subject=rows.id)
    printed = cli("predict", tmp_path, file, "--times", *TIMES, "--given", 0.5).out
    found = pd.read_csv(io.StringIO(printed)).filter(like="survival").to_numpy()
    assert found == pytest.approx(survival(model, rows, 1))
    assert entry.method == "ltrcit" or done.out.startswith("400 subjects in 50 clusters, 800 rows")


def test_naive_moves_only_a_subjects_first_row():
    variables = {"switch": "exponential(mean=4)", "on_drug": "t >= switch"}
    hazard = "0.15 * t^0.5 * exp(-0.5 * on_drug)"
    design = Design(5000, variables=variables, hazard=hazard, end_of_study=8, observed=["on_drug"])
    model = Naive(lt.CoxPH()).fit_cohort(design.sample(np.random.default_rng(0)).cohort)
    assert model.coef_ == pytest.approx([-0.5], abs=0.08)


def analyses(rows, **data):
    y = lt.survival_target(start=rows.start, stop=rows.stop, event=rows.cause != "none")
    weight, X = data["sample_weight"], rows[["x", "arm"]]
    cox, weibull = (kind().fit(X, y, **data) for kind in (lt.CoxPH, lt.WeibullPH))
    return [
        *(intervals(model, DATA[:5], 1) for model in (cox, weibull)),
        cox.term_tests(),
        cox.effects_by_period(X, y, [2], **data)[["coef", "se"]],
        cox.residuals(X, y, "schoenfeld", weight, rows.id),
        *(np.sort(cox.residuals(X, y, k, weight, rows.id), 0) for k in ("deviance", "dfbeta")),
        lt.validate(cox, X, y, 3, given=0.5, n_samples=40, **data).scores["value"],
    ]


def test_cutting_and_shuffling_rows_changes_no_analysis_of_weighted_clusters():
    whole, pieces = (
        analyses(rows, sample_weight=0.5 + rows.id % 3, groups=rows.id // 8, subject=rows.id)
        for rows in (DATA, cut(DATA).sample(frac=1, random_state=0))
    )
    for one, other in zip(whole, pieces, strict=True):
        assert np.ravel(other) == pytest.approx(np.ravel(one), rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("name", ["weibull", "kaplan_meier", "log_rank", "ltrcit"])
def test_intervals_meet_counts_clusters_and_pieces(name):
    def fit(rows, robust="auto", **data):
        left = np.maximum(np.floor(2 * rows.stop) / 2, rows.start)
        died = rows.cause != "none"
        right = np.where(died, np.ceil(2 * rows.stop) / 2, np.inf)
        y = lt.survival_target(start=rows.start, left=left.where(died, rows.stop), right=right)
        return entry.make("arm", 1, robust=robust).fit(rows[["x", "arm"]], y, **data)

    entry, counts = TABLE[name], 1 + DATA.id % 3
    same(
        entry,
        fit(DATA, False, sample_weight=counts),
        fit(DATA.loc[DATA.index.repeat(counts)], False),
        1e-4,
    )
    if name != "ltrcit":
        alive = DATA.cause == "none"
        pieces = pd.concat([cut(DATA[alive]), DATA[~alive]])
        whole, parts = (fit(r, groups=r.id // 8, subject=r.id) for r in (DATA, pieces))
        same(entry, whole, parts, 1e-4)
        assert (
            errors(parts) == pytest.approx(errors(whole), rel=1e-3, nan_ok=True)
            or name == "kaplan_meier"
        )
