"""A model knows which covariates changed and whether events recurred, with ids or without."""

import pickle

import numpy as np
import pandas as pd
import pytest

import ltrcsim as lt
from ltrcsim.errors import InputError, NotOfferedError
from ltrcsim.io.saved_models import checksum, model_from_dict, model_to_dict
from ltrcsim.models.covariates_in_use import changing_covariates

pytestmark = pytest.mark.filterwarnings("ignore::ltrcsim.errors.LtrcsimWarning")
PBC = lt.load_dataset("pbcseq")


def target(rows):
    return lt.survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])


def recurrent(n=600):
    """Poisson processes until time 2, of rate 1 in arm 0 and 1/2 in arm 1."""
    rng = np.random.default_rng(0)
    rows = []
    for subject in range(n):
        arm = subject % 2
        start = 0.0
        while start < 2:
            stop = start + rng.exponential(1 + arm)
            rows.append((subject, arm, start, min(stop, 2), stop < 2))
            start = stop
    return pd.DataFrame(rows, columns=["id", "arm", "start", "stop", "event"])


RECURRENT = recurrent()
ARMS = pd.DataFrame({"arm": [0, 1]})
MODELS = [lt.CoxPH(), lt.WeibullPH(), lt.LTRCIT(), lt.LTRCARTForest(10, random_state=0)]


def copies_of(model):
    saved = model_from_dict(model_to_dict(model), "the file")
    return [model, saved, pickle.loads(pickle.dumps(model))]


@pytest.mark.parametrize("order", ["by subject", "shuffled"])
@pytest.mark.parametrize("has_ids", [True, False])
def test_the_covariates_that_change_are_those_of_a_plain_count(order, has_ids):
    rows = PBC if order == "by subject" else PBC.sample(frac=1, random_state=0)
    rows = rows.assign(entry_age=rows.groupby("id")["age"].transform("min"))
    names = ["entry_age", "bili", "edema"]
    expected = [name for name in names if rows.groupby("id")[name].nunique().max() > 1]
    model = lt.CoxPH().fit(rows[names], target(rows), groups=rows["id"] if has_ids else None)
    for copy in copies_of(model):
        assert changing_covariates(copy) == expected == ["bili", "edema"]
        assert not copy.events_recur


@pytest.mark.parametrize("has_ids", [True, False])
def test_rows_that_are_merely_split_change_nothing(has_ids):
    whole = lt.load_dataset("pbc").rename_axis("person").reset_index()
    is_cut = (whole["start"] < 55) & (whole["stop"] > 55)
    earlier = whole[is_cut].assign(stop=55, event=False)
    rows = pd.concat([whole[~is_cut], earlier, whole[is_cut].assign(start=55)])
    X = rows[["bili", "chol"]].assign(chol=rows["chol"].mask(rows["person"] % 3 == 0))
    model = lt.LTRCIT().fit(X, target(rows), groups=rows["person"] if has_ids else None)
    assert is_cut.sum() > 20 and model.histories == ((), False)


def test_a_covariate_that_a_tree_does_not_split_on_may_change():
    X = PBC[["bili"]].assign(noise=np.random.default_rng(0).normal(size=len(PBC)))
    model = lt.LTRCIT(max_depth=1).fit(X, target(PBC), groups=PBC["id"])
    assert changing_covariates(model) == ["bili"]


@pytest.mark.parametrize("model", [lt.CoxPH(), lt.LTRCIT()], ids=repr)
def test_an_earlier_model_of_start_stop_rows_may_have_changed(model):
    for rows, expected in [(PBC, ["bili"]), (lt.load_dataset("pbc"), [])]:
        document = model_to_dict(model.fit(rows[["bili"]], target(rows), groups=rows.get("id")))
        del document["model"]["histories"]
        document["checksum"] = checksum(document["model"])
        assert changing_covariates(model_from_dict(document, "the file")) == expected


def test_adjusted_curves_hold_only_the_group_fixed():
    rows = PBC.assign(entry_age=PBC.groupby("id")["age"].transform("min"))
    data = {"X": rows[["entry_age", "bili", "edema"]], "y": target(rows), "subject": rows["id"]}

    def adjusted(steps, formula):
        model = lt.Steps(steps, lt.CoxPH(formula=formula)).fit(**data)
        return lt.adjusted_curves(model, by="edema", times=[1826], **data)

    adjusted([], "entry_age + edema")
    adjusted([{"derive": {"both": "edema * entry_age"}}], "entry_age + both")
    adjusted([{"landmark": 0}], "bili + edema")
    with pytest.raises(InputError, match=r"^'bili' changed over time.*landmark"):
        adjusted([], "bili + edema")
    with pytest.raises(InputError, match=r"^'both' changed over time"):
        adjusted([{"derive": {"both": "edema * bili"}}], "both")


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_recurrent_events_have_an_expected_number_and_no_survival(model):
    model.fit(RECURRENT[["arm"]], target(RECURRENT), groups=RECURRENT["id"])
    for copy in copies_of(model):
        expected = copy.predict_cumulative_hazard(ARMS, [1.5])[:, 0]
        assert expected == pytest.approx([1.5, 0.75], abs=0.2)  # three standard errors
        for ask in (
            lambda m: m.predict_survival(ARMS, [1]),
            lambda m: m.predict_survival_interval(ARMS, [1]),
            lambda m: m.predict_survival_path(ARMS, [0, 1], [1]),
            lambda m: m.predict_survival_function(ARMS),
            lambda m: m.predict_median(ARMS),
            lambda m: m.predict_curves(ARMS),
            lambda m: lt.adjusted_curves(m, ARMS, "arm"),
        ):
            with pytest.raises(NotOfferedError, match="endpoint: any"):
                ask(copy)


@pytest.mark.parametrize("step", [{"endpoint": "any"}, {"clock": "event"}], ids=str)
def test_the_first_event_and_the_gap_times_have_their_survival(step):
    model = lt.Steps([step], lt.CoxPH())
    model.fit(RECURRENT[["arm"]], target(RECURRENT), groups=RECURRENT["id"])
    assert model.predict_survival(ARMS, [1])[:, 0] == pytest.approx(np.exp([-1, -0.5]), abs=0.08)


def test_events_are_seen_to_recur_without_ids():
    rows = RECURRENT.sample(frac=1, random_state=0)
    assert lt.CoxPH().fit(rows[["arm"]], target(rows)).histories == ((), True)
    with pytest.raises(InputError, match="drop the later rows"):
        lt.KaplanMeier().fit(None, target(rows))
    cause = np.where(rows["event"], np.where(rows["id"] % 3, "a", "b"), "none")
    y = lt.survival_target(start=rows["start"], stop=rows["stop"], event=cause, censored="none")
    with pytest.raises(InputError, match="drop the later rows"):
        lt.CompetingRisks(lt.CoxPH()).fit(rows[["arm"]], y)


def test_a_tree_shows_each_leafs_expected_events():
    tree = lt.LTRCIT(shrinkage=0).fit(RECURRENT[["arm"]], target(RECURRENT), groups=RECURRENT["id"])
    table = tree.leaf_table()
    # Everyone is followed throughout, so the estimate is the mean count.
    early = RECURRENT[RECURRENT["stop"] <= table["horizon"][0]]
    mean_counts = early.groupby("arm")["event"].sum().to_numpy() / 300
    assert "median" not in table
    assert table["expected_events"].to_numpy() == pytest.approx(mean_counts)
    assert f"expected events {mean_counts[0]:.3g}," in tree.to_text()
    (panel, _) = [axes for axes in lt.plot_tree(tree).axes if axes.get_xlabel()]
    assert panel.get_ylabel() == "expected events"
    total = RECURRENT.query("arm == 0")["event"].sum() / 300
    assert panel.lines[0].get_ydata()[-1] == pytest.approx(total) and panel.get_ylim()[1] > total
