"""The paper's trees and Cox tables on flchain, bmt, pbc and pbcseq."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from ltrcsim import CoxPH, load_dataset, survival_target
from ltrcsim.errors import InputError
from ltrcsim.support.words import p_value_text

_FOLLOW_UP = ["start", "stop", "event"]
_NEWTON = {"step_size": 0.5, "precision": 1e-14}  # lifelines' full step overshoots on small data
_LOGGED = {name: f"log({name})" for name in ("albumin", "bili", "protime")}


@dataclass
class Applications:
    fold_seeds: int
    cohorts: dict[str, list[str]]
    cox_tables: dict[str, dict[str, Any]]

    def check_parameters(self) -> None:
        if not isinstance(self.fold_seeds, int) or self.fold_seeds < 1:
            raise InputError("fold_seeds must be a whole number of at least 1.")

    def run(self, fit: Callable[..., list[Any]]) -> dict[str, Any]:
        trees = []
        for cohort, methods in self.cohorts.items():
            rows = _as_in_the_paper(cohort)
            X, y = rows.drop(columns=["id", *_FOLLOW_UP]), _target(rows)
            for method in methods:
                models = fit(method, X, y, cohort, self.fold_seeds)
                trees.append(
                    {"cohort": cohort, "method": method, "models": models, "labels": _LOGGED}
                )
        fits = {name: _fit_cox(**spec) for name, spec in self.cox_tables.items()}
        return {"trees": trees, **_present(fits)}

    def from_version_1(self, stored: dict[str, Any]) -> dict[str, Any]:
        trees = [tree | {"labels": _LOGGED} for tree in stored["trees"]]
        return {"trees": trees, **_present(stored["cox_tables"])}


def _as_in_the_paper(name: str) -> pd.DataFrame:
    rows = load_dataset(name)
    return rows.assign(**{column: np.log(rows[column]) for column in _LOGGED if column in rows})


def _target(rows: pd.DataFrame) -> np.ndarray:
    return survival_target(start=rows["start"], stop=rows["stop"], event=rows["event"])


def _term(rows: pd.DataFrame, term: str) -> pd.Series:
    product = pd.Series(1.0, rows.index)
    for factor in term.split("*"):
        column, _, level = factor.partition("=")
        if column not in rows:
            raise InputError(f"There is no column {column!r}. Choose from {', '.join(rows)}.")
        product *= (rows[column].astype(str) == level) if level else rows[column]
    return product


def _fit_cox(
    data: str, terms: list[str], only: str | None = None, schoenfeld: bool = False
) -> dict[str, Any]:
    """Fit one table twice: by lifelines, and by our own CoxPH."""
    from lifelines import CoxTimeVaryingFitter

    rows = _as_in_the_paper(data)
    rows = rows if only is None else rows[_term(rows, only) == 1]
    frame = rows[_FOLLOW_UP].assign(**{term: _term(rows, term) for term in terms}).dropna()
    with warnings.catch_warnings(action="ignore"):
        peer = CoxTimeVaryingFitter().fit(frame, "event", "start", "stop", fit_options=_NEWTON)
    table = peer.summary.loc[terms, ["coef", "se(coef)", "z", "p"]]
    own = CoxPH().fit(frame[terms], _target(frame))
    table = table.rename(columns={"se(coef)": "se"})
    table = table.assign(coxph_coef=own.coef_, coxph_se=own.standard_errors_)
    tests = []
    if schoenfeld:  # the levels of one covariate are tested together
        X = rows.loc[frame.index, list(dict.fromkeys(t.partition("=")[0] for t in terms))]
        tested = CoxPH().fit(X, _target(frame)).proportional_hazards_test()
        tests = tested.reset_index().to_dict("records")
    return {
        "rows": len(frame),
        "events": int(frame["event"].sum()),
        "terms": table.rename_axis("term").reset_index().to_dict("records"),
        "schoenfeld": tests,
    }


def _present(fits: dict[str, Any]) -> dict[str, Any]:
    values = [
        {"table": name, "term": row["term"], "quantity": quantity, "ours": row[quantity]}
        | ({"coxph": row[f"coxph_{quantity}"]} if f"coxph_{quantity}" in row else {})
        for name, fit in fits.items()
        for row in fit["terms"]
        for quantity in ("coef", "se")
    ]
    tables = [table for name, fit in fits.items() for table in _tables(name, fit)]
    return {"values": values, "tables": [*tables, *_papers_tables(fits)], "details": fits}


def _papers_tables(fits: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Our fits in the paper's own layout and words."""
    words = yaml.safe_load(Path(__file__).with_name("cox_tables.yaml").read_bytes())
    for name, table in words["tables"].items():
        if not set(table["fits"]) <= set(fits):
            continue
        names = table.get("terms", words["terms"]) | _LOGGED
        has_blocks = len(table["fits"]) > 1
        rows = []
        for fit, heading in table["fits"].items():
            for term in fits[fit]["terms"]:
                row = [names.get(term["term"], term["term"]), *_numbers_of(term)]
                rows.append([heading, *row] if has_blocks else row)
        yield {
            "name": name,
            "title": table["caption"],
            "stubs": ["", table["stub"]] if has_blocks else [table["stub"]],
            "columns": ["coef", "exp(coef)", "se(coef)", "z", "p"],
            "rows": rows,
            "blocks": has_blocks,
        }


def _numbers_of(term: dict[str, Any]) -> list[str]:
    return [
        f"{term['coef']:.6f}",
        f"{np.exp(term['coef']):.3f}",
        f"{term['se']:.6f}",
        f"{term['z']:.3f}",
        p_value_text(term["p"]),
    ]


def _tables(name: str, fit: dict[str, Any]) -> Iterator[dict[str, Any]]:
    printed = pd.read_csv(Path(__file__).with_name("cox.csv"), dtype=str)
    paper = printed.set_index(["table", "term", "quantity"])["published"]
    rows = [
        [
            _LOGGED.get(term["term"], term["term"]),
            *(f"{term['coef']:.6g}", paper.get((name, term["term"], "coef"), "-")),
            *(f"{term['se']:.6g}", paper.get((name, term["term"], "se"), "-")),
            *(f"{np.exp(term['coef']):.3f}", f"{term['z']:.2f}", p_value_text(term["p"])),
        ]
        for term in fit["terms"]
    ]
    columns = [[quantity, source] for quantity in ("coef", "se") for source in ("ours", "paper")]
    yield {
        "name": f"cox-{name}",
        "title": f"Cox model: {name}",
        "stubs": ["term"],
        "columns": columns + [["ours", heading] for heading in ("exp(coef)", "z", "p")],
        "rows": rows,
        "notes": [f"{fit['rows']:,} rows and {fit['events']:,} events, fitted by lifelines."],
    }
    if fit["schoenfeld"]:
        yield {
            "name": f"schoenfeld-{name}",
            "title": f"Schoenfeld test of proportional hazards: {name}",
            "stubs": ["covariate"],
            "columns": ["chi-squared", "df", "p"],
            "rows": [
                [
                    test["covariate"],
                    f"{test['chi_squared']:.3f}",
                    test["df"],
                    p_value_text(test["p"]),
                ]
                for test in fit["schoenfeld"]
            ],
        }
