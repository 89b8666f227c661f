"""Any model gives the same numbers through the one interface, and in any thread."""

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed
from lifelines import CoxPHFitter, WeibullAFTFitter
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import ltrcsim as lt
from ltrcsim.errors import InputError, LateStartWarning, NotOfferedError
from ltrcsim.models.fitted.adapters import as_fitted
from ltrcsim.study.methods import Adapter

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=600), "arm": RNG.integers(0, 2, 600)})
LIVED = RNG.exponential(3 * np.exp(-0.6 * X.x.to_numpy()))
ENDS = np.where(X.arm, 3, 6)
Y = lt.survival_target(stop=np.minimum(LIVED, ENDS), event=LIVED < ENDS)


class Wrapper:
    def __init__(self, model):
        self.model = model

    def fit(self, X, y):
        self.model.fit(X, y)

    def predict_survival(self, X, times, given=None):
        return self.model.predict_survival(X, times, given)

    def predict_cumulative_hazard(self, X, times):
        return self.model.predict_cumulative_hazard(X, times)


def scores(model):
    validated = lt.validate(model, X, Y, 2.5, n_samples=40).scores["value"]
    adjusted = lt.adjusted_curves(model, X, "arm", [2.5]).to_numpy().ravel()
    return [lt.log_score(model, X, Y), *validated, *adjusted]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: make_pipeline(StandardScaler(), model),
        lambda model: GridSearchCV(model, {"robust": ["auto"]}, cv=2),
        lambda model: lt.Steps([], Pipeline([("a", StandardScaler()), ("b", lt.Steps([], model))])),
        lambda model: lt.Steps([], Wrapper(model)),
    ],
)
def test_what_is_around_a_model_changes_no_score(wrap):
    assert scores(wrap(lt.CoxPH()).fit(X, Y)) == pytest.approx(scores(lt.CoxPH().fit(X, Y)), 1e-6)


def test_a_subclass_is_asked_for_its_own_predictions():
    class Halved(lt.CoxPH):
        def predict_survival(self, X, times, given=None):
            return super().predict_survival(X, times, given) / 2

    times, model = np.array([1.0, 9.0]), as_fitted(Halved().fit(X, Y))
    whole = lt.CoxPH().fit(X, Y).predict_survival(X, times, hold_flat=True)
    assert model.curves(X, 0) is None and model.survival(X, times, 0) == pytest.approx(whole / 2)


def test_a_plug_in_is_held_flat_past_the_end_of_a_group():
    times = np.union1d(Y["stop"], [7])
    wrapper = Wrapper(lt.KaplanMeier("arm"))
    wrapper.fit(X, Y)
    expected = wrapper.model.predict_survival(X, times, hold_flat=True)
    assert as_fitted(wrapper).survival(X, times, 0) == pytest.approx(expected)


def test_a_transformer_hides_the_coefficients():
    model = as_fitted(make_pipeline(StandardScaler(), lt.CoxPH()).fit(X, Y))
    with pytest.raises(NotOfferedError, match="transformer"):
        model.coefficient("x", ["x", "arm"])


def test_another_librarys_model_starts_at_the_landmark_and_a_second_fit_leaves_the_first():
    adapter = Adapter(WeibullAFTFitter())
    first = adapter.fit(X, Y)
    before = first.predict_survival(X[:3], [2])
    model = lt.Steps([{"landmark": 1}], adapter).fit(X, Y)
    adapter.fit(X[:50], Y[:50])
    ours = lt.Steps([{"landmark": 1}], lt.WeibullPH()).fit(X, Y)
    for name in ("predict_survival", "predict_cumulative_hazard"):
        assert getattr(model, name)(X[:3], [2]) == pytest.approx(
            getattr(ours, name)(X[:3], [2]), 1e-3
        )
    assert first.predict_survival(X[:3], [2]).tolist() == before.tolist()


def test_a_late_start_is_the_same_in_any_thread():
    y = lt.survival_target(start=[0, *[2] * 599], stop=[1, *2 + LIVED[1:]], event=np.ones(600))

    def predicted():
        return lt.CoxPH().fit(X, y).predict_survival(X[:1], [4]).item()

    with pytest.warns(LateStartWarning):
        found = [predicted(), *Parallel(2, prefer="threads")(delayed(predicted)() for _ in "ab")]
    assert found == [lt.CoxPH(given=2).fit(X, y).predict_survival(X[:1], [4]).item()] * 3


def test_adjusted_curves_count_a_subject_once():
    """Survivors have many rows, and so would pull a mean over rows upward."""
    counts = np.ceil(Y["stop"]).astype(int)
    ids = np.arange(600).repeat(counts)
    start = np.concatenate([np.arange(count) for count in counts])
    stop = np.minimum(start + 1, Y["stop"][ids])
    y = lt.survival_target(start=start, stop=stop, event=Y["event"][ids] & (stop == Y["stop"][ids]))
    rows = X.iloc[ids]
    model = lt.CoxPH().fit(rows, y, groups=ids)
    expected = [model.predict_survival(X.assign(arm=arm), [2]).mean() for arm in (0, 1)]
    for table, options in [(rows, {}), (X, {}), (rows[::-1], {"y": y[::-1], "subject": ids[::-1]})]:
        found = lt.adjusted_curves(model, table, "arm", [2], **options)
        assert found.iloc[0].tolist() == pytest.approx(expected)
    with pytest.raises(InputError, match="subject="):
        lt.adjusted_curves(model, rows[::-1], "arm", [2])


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model,
        lambda model: make_pipeline(StandardScaler(), model),
        lambda model: lt.Steps(["complete_cases"], model),
    ],
)
def test_a_landmark_holds_through_what_is_inside_it(wrap):
    plain = lt.Steps([{"landmark": 1}], lt.WeibullPH()).fit(X, Y)
    model = as_fitted(lt.Steps([{"landmark": 1}], wrap(lt.WeibullPH())).fit(X, Y))
    assert (model.landmark, model.condition, model.start) == (1, 1, 1)
    assert (
        lt.Steps([{"landmark": 1}], lt.Steps([{"clock": "entry"}], lt.CoxPH())).fit(X, Y).given_
        == 0
    )
    expected = plain.predict_survival(X[:1], [2]).item()
    assert plain.predict_survival(X[:1], [2], given=0).item() == expected
    assert plain.predict_survival_path(X[1::-1], [0, 0.5], [2]).item() == pytest.approx(expected)


def test_a_search_does_not_lose_the_clusters():
    clusters = np.arange(600) // 20
    search = lt.Steps([], GridSearchCV(lt.CoxPH(), {"robust": ["auto"]}, cv=2))
    found = as_fitted(search.fit(X, Y, groups=clusters)).coefficient("x", [])["se"]
    assert found == pytest.approx(lt.CoxPH().fit(X, Y, groups=clusters).standard_errors_[0])


def test_adjusted_curves_of_another_librarys_model_ask_for_the_subjects():
    rng = np.random.default_rng(0)
    ends = 1 + rng.exponential(size=60)
    y = lt.survival_target(
        start=np.repeat([0, 1], 60), stop=np.append(np.ones(60), ends), event=np.repeat([0, 1], 60)
    )
    rows, ids = pd.DataFrame({"arm": rng.integers(0, 2, 120)}), np.tile(np.arange(60), 2)
    model = Adapter(CoxPHFitter()).fit(rows, y, groups=ids)
    with pytest.raises(InputError, match="subject="):
        lt.adjusted_curves(model, rows, "arm", [2])
    curves = lt.adjusted_curves(model, rows, "arm", [2], y=y, subject=ids)
    assert curves["1"].item() == pytest.approx(model.predict_survival(rows[:1] * 0 + 1, [2]).item())
