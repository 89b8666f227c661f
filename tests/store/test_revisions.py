import json
import shutil

import pytest
from freeze_trials import FILE, results

import ltrcsim
from ltrcsim import generators
from ltrcsim.store.revisions import REVISIONS
from ltrcsim.study import methods, outcomes


@pytest.mark.parametrize(("name", "revision"), REVISIONS.items())
def test_results_change_only_with_their_revision(name, revision):
    """If the change is meant, raise the revision, and run scripts/freeze_trials.py."""
    if name == "R" and not shutil.which("Rscript"):
        pytest.skip("needs R")
    assert results(name) == pytest.approx(
        json.loads(FILE.read_text())[f"{name} {revision}"], rel=1e-8
    )


def test_every_generator_method_and_outcome_has_a_revision():
    names = {name for name in ltrcsim.__all__ if hasattr(getattr(ltrcsim, name), "fit")}
    names |= {*generators.__all__, *methods.__all__, *outcomes.__all__}
    assert names - set(REVISIONS) == {"Sample"}
