"""A pasted value means what it would in brackets, whatever stands on either side of it."""

import itertools

import numpy as np
import pytest

from ltrcsim.errors import InputError
from ltrcsim.expressions.columns import Columns
from ltrcsim.expressions.parsing import Parser
from ltrcsim.expressions.pasting import pasted
from ltrcsim.expressions.source import Source

OPERATORS = ["+", "-", "*", "/", "^", "**", "<", ">=", "==", "and", "or", "&", "|"]
VALUES = [f"x {operator} z" for operator in OPERATORS]
VALUES += ["-x", "- x", "-2", "+x - z", "not x", "!x & z", "x %in% c(1, 2)", "1e-3", "(x) - (z)"]
BEFORE = ["", "-", "not ", "3^-", "3 / -", "3 - -", *(f"3 {operator} " for operator in OPERATORS)]
AFTER = ["", " %in% c(1, 3)", *(f" {operator} 2" for operator in OPERATORS)]
ROWS = np.array(list(itertools.product([0.0, 1.0, 2.0, 3.5], repeat=2)))


def values_of(text):
    source = Source("key", text)
    columns = Columns({"x": ROWS[:, 0], "z": ROWS[:, 1]}, {})
    with np.errstate(all="ignore"):
        return columns(Parser(source, columns).parse(source.tree))


@pytest.mark.parametrize("value", VALUES)
def test_a_value_means_what_it_does_in_brackets(value):
    compared = 0
    for before, after in itertools.product(BEFORE, AFTER):
        try:
            expected = values_of(f"{before}({value}){after}")
        except InputError:
            continue
        code = pasted([before, after], [value])
        np.testing.assert_allclose(values_of(code), expected, rtol=1e-12, err_msg=code)
        compared += 1
    assert compared > 200


@pytest.mark.parametrize(
    ("texts", "values", "expected"),
    [
        (["", " ", " ", ""], ["a + b", "*", "c - d"], "(a + b) * (c - d)"),
        (["f(", ") * 2"], ["a + b"], "f(a + b) * 2"),
        (["", "[1]"], ["a + b"], "(a + b)[1]"),
        (["# arm's\n2/", "\n# it's"], ["1/3"], "# arm's\n2/(1/3)\n# it's"),
        (["f(-", ")"], ["7 %% 2"], "f(-(7 %% 2))"),
        (['paste("y ~", "a * ', '")'], ["x + z"], 'paste("y ~", "a * (x + z)")'),
        (['reformulate("a:', '")'], ["x + z"], 'reformulate("a:(x + z)")'),
        (['readRDS("~/data/', '/a.rds")'], ["site-a"], 'readRDS("~/data/site-a/a.rds")'),
        (['Sys.glob("', '*.csv")'], ["site-a"], 'Sys.glob("site-a*.csv")'),
        (["1:", ""], ["n - 1"], "1:(n - 1)"),
        (["2 * ", ""], ["`a-b`"], "2 * `a-b`"),
        (["2 * ", ""], ["survival::f(a - b)"], "2 * survival::f(a - b)"),
        (["a * # twice\n", ""], ["x + z"], "a * # twice\n(x + z)"),
    ],
)
def test_r_code(texts, values, expected):
    assert pasted(texts, values) == expected
