"""Tables as LaTeX sets them: whole, unscaled and within the page."""

import itertools
import re
import shutil
import subprocess

import numpy as np
import pytest

from ltrcsim.report.latex_tables import to_latex
from ltrcsim.report.latex_text import latex_text
from ltrcsim.report.numbers import with_error
from ltrcsim.report.table import Table

AWKWARD = r'=$a_b$ <i>&%#{x}\|[1] "β ≤ Λ₁² ϵ ∑ x̄ θ̂" --x'
# Stop at any table that is wider than the text, though it would be centred over the margins.
MEASURING = r"""\newbox\measured
\def\makebox[#1]#2{\setbox\measured\hbox{#2}%
\ifdim\wd\measured>#1\errmessage{too wide: \the\wd\measured}\fi\hbox to#1{\hss\box\measured\hss}}"""


def large_table(n_outcomes, n_methods, n_rows):
    rng = np.random.default_rng(n_rows)
    methods = [f"Method number {k}" for k in range(n_methods)]
    columns = list(itertools.product([f"outcome {k}" for k in range(n_outcomes)], methods))
    rows = []
    for k in range(n_rows):
        cells = [with_error(rng.normal(0, 30), 0.004) for _ in columns]
        for cell in cells:
            cell.letters, cell.is_best = "abc"[: rng.integers(4)], rng.random() < 0.3
        rows.append([f"group {k // 7}", f"row {k}", *cells])
    notes = ["A long note. " * 30]
    return Table("A caption", ["group", "row"], columns, rows, notes, name="t", label=f"t{n_rows}")


def compiled(folder, body, preamble=""):
    head = rf"\documentclass{{article}}\usepackage{{booktabs}}{preamble}\begin{{document}}"
    (folder / "all.tex").write_text(f"{head}\n{body}\n\\end{{document}}")
    command = [shutil.which("pdflatex"), "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    latex = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert latex.returncode == 0, latex.stdout[-2000:]
    assert "too large" not in latex.stdout and "Overfull" not in latex.stdout, latex.stdout[-2000:]
    return (folder / "all.aux").read_text()


def test_a_split_table_has_every_number_once_under_one_label():
    table = large_table(4, 7, 90)
    latex = to_latex(table, 6.3)
    printed = re.findall(r"-?\d+\.\d{3}", latex.replace("$-$", "-").replace(" (0.004)", ""))
    expected = [cell.split()[0] for row in table.rows for cell in row[2:]]
    assert sorted(number for number in printed if number != "0.004") == sorted(expected)
    assert latex.count(r"\label") == 1 and latex.count("(continued)") > 3
    assert "resizebox" not in latex and "scalebox" not in latex


def test_the_numbers_of_a_column_get_the_same_decimals():
    rows = [["a", with_error(0.12345, 0.03)], ["b", with_error(0.12345, 0.003)]]
    latex = to_latex(Table("T", ["row"], [("mean",)], rows), 6.3)
    assert "0.123 (0.030)" in latex and "0.123 (0.003)" in latex


def test_signs_that_pdflatex_lacks_become_mathematics():
    assert latex_text("β₁ ≥ -2, x-1") == r"$\beta$\textsubscript{1} $\geq$ $-$2, x-1"


@pytest.mark.needs_setup
@pytest.mark.parametrize("inches", [3.4, 4.75, 6.3])
def test_no_table_passes_the_edge_of_the_text(tmp_path, inches):
    tables = [large_table(*size) for size in [(1, 3, 5), (1, 8, 31), (4, 7, 60), (2, 2, 130)]]
    tables.append(
        Table(AWKWARD, [AWKWARD], [(AWKWARD,)], [["[1] long " * 12, "x"]] * 60, [AWKWARD])
    )
    body = "\\clearpage\n".join(to_latex(table, inches) for table in tables)
    labels = compiled(tmp_path, body, rf"\textwidth={inches}in" + MEASURING)
    assert re.findall(r"newlabel\{t\d+\}\{\{(\d+)\}", labels) == ["1", "2", "3", "4"]


@pytest.mark.needs_setup
def test_a_document_elsewhere_inputs_all_of_a_runs_files(quick, tmp_path):
    paths = [*quick.glob("*/tables.tex"), *quick.glob("*/methods.tex")]
    body = "\\sloppy\n" + "\\clearpage\n".join(rf"\input{{{path}}}" for path in paths)
    labels = compiled(tmp_path, body, r"\textwidth=7in" + MEASURING)
    assert len(set(re.findall(r"newlabel\{(.*?)\}", labels))) == len(
        list(quick.glob("*/tables/*.tex"))
    )
