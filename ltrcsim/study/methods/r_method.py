"""Any R code as a method."""

import re
import uuid
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ltrcsim.errors import InputError, ProtocolError, RError
from ltrcsim.models.core.contract import FitsCohorts
from ltrcsim.models.core.covariates import learn_schema
from ltrcsim.study.config.sources import recorded_text
from ltrcsim.study.methods.r_fitted import (
    Handle,
    RIncidenceModel,
    RModel,
    RSurvivalModel,
    add_results,
    r_columns,
    r_factor,
)
from ltrcsim.study.r.process import RProcess, process_for
from ltrcsim.study.timeouts import LONGEST, R_DEFAULT, SHORTEST
from ltrcsim.study.watch import stopwatch
from ltrcsim.support.checks import require_integer, require_number
from ltrcsim.support.digests import digest
from ltrcsim.support.words import quoted
from ltrcsim.survival.causes import as_category
from ltrcsim.survival.cohort import Cohort
from ltrcsim.survival.target import causes_of, has_intervals

_SECONDS_TO_START = 300


@dataclass
class R(FitsCohorts):
    """R code as a method. It runs in an Rscript process that is kept between fits.

    The code sees the data frame `data`. That has the covariates, `start`, `stop` and `event`; and,
    where they exist, `group`, `subject`, `weight`, and the factor `cause`, whose first level is
    censored. Where events lie between two times, it has those as `left` and `right`, which is Inf
    if there was no event.

    If the code's value has `coef` and `vcov`, the model has `coef_` and `standard_errors_`. If it
    is a named list, the model has `estimates_`: each entry is a number or c(estimate, se), and the
    entry `p` is `p_value_`. A tree of rpart or partykit gives `tree_`.

    Parameters
    ----------
    code : str
        R code, whose last value is the fit.
    packages : list of str, optional
        The packages to attach.
    predict : str, optional
        R code that uses `fit`, `newdata` and `times`, and gives survival as a matrix of rows by
        times. With competing causes it gives incidences, as an array of rows by causes by times.
    source : str, optional
        An R file to load first. It is looked for in the config folders, and then from here.
    timeout : float, default 3600
        The seconds after which a fit or a prediction is stopped, and counts as failed.
    random_state : int, optional
        R's seed. A study sets it for each trial.

    Examples
    --------
    >>> from ltrcsim.study.methods import R
    >>> R("coxph(Surv(start, stop, event) ~ treated, data)", packages=["survival"]).timeout
    3600
    """

    code: str
    packages: list[str] | None = None
    predict: str | None = None
    source: str | None = None
    timeout: float = R_DEFAULT
    random_state: int | None = None
    takes_intervals = True

    def check_parameters(self) -> None:
        texts = self.code, self.predict or "", self.source or ""
        if not (all(isinstance(text, str) for text in texts) and self.code.strip()):
            raise InputError("code and predict must be R code, and source the name of a file.")
        is_list = isinstance(self.packages, list | tuple | None)
        if not (is_list and all(re.fullmatch(r"[A-Za-z][\w.]*", p, re.A) for p in self._packages)):
            raise InputError(f"packages must be a list of names, not {self.packages!r}.")
        require_number("timeout", self.timeout, SHORTEST, LONGEST)
        require_integer("random_state", self.random_state or 0, 0)

    def versions(self) -> dict[str, str]:
        """Of R and the packages. Refuse what is not installed."""
        found = self._ask("versions", packages=list(self._packages))
        if absent := [name for name in self._packages if name not in found]:
            names = ", ".join(f'"{name}"' for name in absent)
            raise InputError(
                f"R lacks the package {quoted(absent)}. Install it with: "
                f"Rscript -e 'install.packages(c({names}))'"
            )
        return {name if name == "R" else f"R {name}": text for name, (text,) in found.items()}

    def code_digest(self) -> str:
        """Of what the code does, as R parses it. Comments and layout do not count."""
        return digest([self._ask("canonical", text=text) for text in self._texts().values()])

    def fit_cohort(self, cohort: Cohort) -> Any:
        self.check_parameters()
        schema, table = learn_schema(cohort.X, cohort.names)
        y, follow_up, texts = cohort.y, _follow_up(cohort), self._texts()
        if clash := set(follow_up) & set(schema.names):
            raise ProtocolError(
                f"R's data has its own column {quoted(clash)}. Rename the covariate."
            )
        code = f"{texts['source']}\n{self.code}"
        if cohort.weight is not None and not re.search(r"\bweight\b", code):
            raise ProtocolError("the rows have weights, and the R code never uses data$weight.")
        if has_intervals(y) and not re.search(r"\bleft\b", code):
            raise ProtocolError(
                "events lie between two times, and the R code never uses data$left. Use left and "
                "right, or make the times exact with the step event_at."
            )
        with stopwatch.paused():  # R may have to start, and to load its packages
            process, program = self._defined(texts)
        seed = (
            np.random.default_rng().integers(2**31)
            if self.random_state is None
            else self.random_state
        )
        handle = Handle(process, program, uuid.uuid4().hex, int(seed) % (2**31 - 1), self.timeout)
        data = r_columns(schema, table) | follow_up
        results = process.ask(
            "fit", self.timeout, program=program, fit=handle.fit, seed=handle.seed, data=data
        )
        if not self.predict:
            return add_results(RModel(), results, schema, code)
        kind = RIncidenceModel if len(causes_of(y)) > 1 else RSurvivalModel
        model = add_results(kind(handle, schema, y), results, schema, code)
        model.had_start_stop_rows = cohort.has_several_rows_of_some
        return model

    @property
    def _packages(self) -> tuple[str, ...]:
        return tuple(map(str, self.packages or ()))

    def _texts(self) -> dict[str, str]:
        source = recorded_text(self.source) if self.source else ""
        return {"code": self.code, "predict": self.predict or "", "source": source}

    def _ask(self, action: str, **request: Any) -> Any:
        try:
            return process_for(self._packages).ask(action, _SECONDS_TO_START, **request)
        except RError as error:
            raise InputError(f"R says: {error}") from error

    def _defined(self, texts: dict[str, str]) -> tuple[RProcess, str]:
        """Send the code to R, once for each process."""
        process, program = process_for(self._packages), digest(texts)
        if program not in process.programs:
            self.versions()
            with warnings.catch_warnings(action="ignore"):  # they would fall to one trial a worker
                self._ask("define", program=program, packages=list(self._packages), **texts)
            process.programs.add(program)
        return process, program


def _follow_up(cohort: Cohort) -> dict[str, Any]:
    y, rows = cohort.y, cohort.rows
    numbers = {"start": rows.start, "stop": rows.stop, "event": rows.event}
    if has_intervals(y):
        numbers["left"] = np.where(y["event"], y["left"], y["stop"])
        numbers["right"] = np.where(y["event"], y["stop"], np.inf)
    if cohort.groups is not None:
        numbers["group"] = cohort.groups + 1
    if cohort.subject is not None:
        numbers["subject"] = cohort.subject + 1
    if cohort.weight is not None:
        numbers["weight"] = rows.weight
    columns = {name: {"kind": "number", "values": values} for name, values in numbers.items()}
    if causes_of(y):
        cause = as_category(y)
        columns["cause"] = r_factor(cause.codes, list(cause.categories))
    return columns
