import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, frame_cohort

from ltrcsim import LTRCART, LTRCIT, CoxPH, load_dataset, load_model, save_model
from ltrcsim.errors import InputError
from ltrcsim.io.saved_models import checksum


@pytest.fixture
def saved(tmp_path):
    save_model(LTRCIT().fit(*frame_cohort()), tmp_path / "model.json")
    return tmp_path / "model.json"


@pytest.mark.parametrize("model", [LTRCIT(), LTRCART(random_state=3), CoxPH()])
def test_a_model_comes_back_whole(model, tmp_path):
    X, y = frame_cohort()
    X = X.drop(columns="stage")
    save_model(model.fit(X, y), tmp_path / "m.json")
    loaded = load_model(tmp_path / "m.json")
    assert (loaded.get_params(), loaded.to_text()) == (model.get_params(), model.to_text())
    for name in ("predict_survival", "predict_cumulative_hazard"):
        assert np.array_equal(getattr(loaded, name)(X, [1, 3]), getattr(model, name)(X, [1, 3]))
    if isinstance(model, LTRCART):
        pd.testing.assert_frame_equal(loaded.pruning_table_, model.pruning_table_)


@pytest.mark.parametrize("method", ["ltrcit", "ltrcart", "cox"])
def test_models_of_format_1_still_predict(method):
    folder = ROOT / "tests/stored/models_v1"
    expected = pd.read_csv(folder / f"{method}_predictions.csv")
    model, rows = load_model(folder / f"{method}.json"), load_dataset("bmt")[: len(expected)]
    assert model.predict(rows) == pytest.approx(expected["risk"])
    assert model.predict_survival(rows, [365])[:, 0] == pytest.approx(expected["survival_365"])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "[1, 2]", "not an ltrcsim model"),
        (lambda text: text.replace('"alpha": 0.05', '"alpha": 0.5'), "checksum"),
        (lambda text: text.replace('"version": 5', '"version": 9'), "Upgrade"),
    ],
)
def test_a_damaged_file_is_refused(saved, damage, message):
    saved.write_text(damage(saved.read_text()))
    with pytest.raises(InputError, match=message):
        load_model(saved)


@pytest.mark.parametrize(
    "edit",
    [
        lambda model: model.update(estimator="os.system"),
        lambda model: model["tree"]["nodes"]["left"].__setitem__(0, 0),
        lambda model: model["tree"]["nodes"]["feature"].__setitem__(0, 99),
        lambda model: model["tree"]["leaves"]["offsets"].__setitem__(-1, 10**6),
        lambda model: model["tree"]["leaves"]["time"].pop(),
        lambda model: model.pop("covariates"),
    ],
)
def test_an_edit_is_refused_even_with_a_fresh_checksum(saved, edit):
    document = json.loads(saved.read_text())
    edit(document["model"])
    saved.write_text(json.dumps({**document, "checksum": checksum(document["model"])}))
    with pytest.raises(InputError, match="damaged or was edited"):
        load_model(saved)
