"""Every public name is typed and documented, and its example runs."""

import doctest
import inspect
import re
import subprocess
import sys

import pytest
from helpers import ROOT

import ltrcsim
from ltrcsim import generators
from ltrcsim.study import methods, outcomes

REFERENCE = (ROOT / "docs/python.md").read_text()


def public():
    found = {name: getattr(ltrcsim, name) for name in ltrcsim.__all__}
    for module in (generators, methods, outcomes):
        found |= {name: getattr(module, name) for name in module.__all__}
    for estimator in [value for value in found.values() if hasattr(value, "get_params")]:
        for name, method in inspect.getmembers(estimator, inspect.isfunction):
            is_ours = method.__module__.startswith("ltrcsim") and re.search(
                rf"`{name}[(`]", REFERENCE
            )
            if is_ours and not name.startswith("_"):
                found[method.__qualname__] = method
    return found


@pytest.mark.parametrize(("name", "value"), public().items())
def test_the_docstring_names_each_parameter_and_its_example_runs(
    name, value, tmp_path, monkeypatch
):
    text, signature = inspect.getdoc(value), inspect.signature(value)
    for parameter in set(signature.parameters) - {"self"}:
        assert re.search(rf"^(\w+, )*\**{parameter}(, \w+)*( : .+)?\n    \S", text, re.M), parameter
    if inspect.isfunction(value) and signature.return_annotation is not None:
        assert "Returns\n---" in text
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert not result.failed


@pytest.mark.slow
def test_mypy_sees_the_real_signatures_and_no_other_names(tmp_path):
    lines = [f"reveal_type(ltrcsim.{name})" for name in ltrcsim.__all__]
    (tmp_path / "use.py").write_text("\n".join(["import ltrcsim", *lines, "ltrcsim.LTRCTI"]))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "use.py"]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert report.count('Revealed type is "def (') == len(lines)
    assert "(alpha: float =, adjust_for: str =" in report and 'no attribute "LTRCTI"' in report
