"""What an R method fitted, with the members that outcomes ask for."""

import re
import weakref
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np

from ltrcsim.errors import ProtocolError, RError
from ltrcsim.models.core.covariates import Schema
from ltrcsim.models.trees.kernels.nodes import LEAF
from ltrcsim.study.methods.adapted import AdaptedModel
from ltrcsim.study.r.process import RProcess
from ltrcsim.support.words import quoted
from ltrcsim.survival.columns import as_table
from ltrcsim.survival.conditioning import conditional_on
from ltrcsim.survival.curves import as_given
from ltrcsim.survival.target import causes_of

_ERRORS = ("se", "stderr", "stderror", "se(coef)", "robustse")
_P_VALUE = re.compile(r"p[._ -]?val(ue)?", re.IGNORECASE)
_ARGUMENT = re.compile(r"[(,]\s*[`'\"]?([\w.]+)[`'\"]?\s*=(?!=)")
_WITH_ENDS = ["estimate", "lower", "upper"]
_LIMITS = r"\b(lower|upper|lo|hi|lcl|ucl)\b|%"


def r_columns(schema: Schema, table: Any) -> dict[str, Any]:
    """As server.R makes a data frame of."""
    columns, values = {}, schema.encode(table)
    for covariate, column in zip(schema.covariates, values.T, strict=True):
        if covariate.is_categorical:
            columns[covariate.name] = r_factor(column, list(covariate.levels), covariate.kind)
        else:
            kind = "logical" if covariate.kind == "boolean" else "number"
            columns[covariate.name] = {"kind": kind, "values": column}
    return columns


def r_factor(codes: np.ndarray, levels: list[str], kind: str = "unordered") -> dict[str, Any]:
    return {"kind": kind, "values": codes + 1.0, "levels": levels}


def add_results(model: Any, results: dict[str, Any], schema: Schema, code: str) -> Any:
    """Give the model `coef_`, `estimates_`, `p_value_` and `tree_`, if R's result has them."""
    if "tree" in results:
        model.covariate_names_ = list(schema.names)
        feature, left, right = np.transpose(_nodes(results["tree"], model.covariate_names_))
        model.tree_ = SimpleNamespace(feature=feature, children_left=left, children_right=right)
    if "coef" in results:
        model.term_names_ = _our_names(results["terms"], schema)
        model.coef_ = results["coef"]
        model.strata_terms_ = list(results["strata"])
        model.penalised_ = [int(number) - 1 for number in results.get("penalised", [])]
        if "covariance" in results:
            model.covariance_ = results["covariance"].reshape(len(model.coef_), -1)
            variance = model.covariance_.diagonal()
            model.standard_errors_ = np.sqrt(np.where(variance >= 0, variance, np.nan))
    if "estimates" in results:
        entries = _with_given_names(results["estimates"], code)
        model.estimates_ = {name: _estimate(name, entry) for name, entry in entries.items()}
        if "p" in entries:
            model.p_value_ = model.estimates_.pop("p")
    return model


def _with_given_names(entries: dict[str, Any], code: str) -> dict[str, Any]:
    """R joins a name that is given to one that a number has: c(b = coef(fit)) is named b.age.

    Such an entry answers to both, unless several share the name that was given.
    """
    written = set(_ARGUMENT.findall(code))
    by_given_name: dict[str, list[str]] = {}
    for name in entries:
        stems = [name[: dot.start()] for dot in re.finditer(r"\.", name)]
        given = next((stem for stem in reversed(stems) if stem in written), None)
        if _P_VALUE.fullmatch(name):
            by_given_name.setdefault("p", []).append(name)
        elif given is not None and name not in code:
            by_given_name.setdefault(given, []).append(name)
    single = {given: names[0] for given, names in by_given_name.items() if len(names) == 1}
    return entries | {
        given: entries[name] for given, name in single.items() if given not in entries
    }


def _estimate(name: str, entry: dict[str, Any]) -> float | dict[str, float]:
    numbers = entry["values"].tolist()
    if len(numbers) == 1:
        return numbers[0]
    parts = [part.partition(".")[0] for part in entry["names"]]
    if name != "p" and sorted(parts) in (_WITH_ENDS, sorted([*_WITH_ENDS, "se"])):
        return dict(zip(parts, numbers, strict=True))
    if name == "p" or len(numbers) != 2:
        raise ProtocolError(
            f"the entry {name!r} of R's list has {len(numbers)} numbers. Give one, or "
            "c(estimate, se)."
        )
    return dict(zip(_roles(name, entry["names"]), numbers, strict=True))


def _nodes(tree: dict[str, Any], names: list[str], first: int = 0) -> list[tuple[int, int, int]]:
    """Each node's covariate and children. A covariate that R made is added to `names`."""
    if not tree:
        return [(LEAF, LEAF, LEAF)]
    if (name := tree["split"][0].strip("`")) not in names:
        names.append(name)
    left = _nodes(tree["left"], names, first + 1)
    right = _nodes(tree["right"], names, second := first + 1 + len(left))
    return [(names.index(name), first + 1, second), *left, *right]


def _roles(entry: str, names: list[str]) -> tuple[str, str]:
    """Which of two numbers is the estimate. A name that R has carried along says nothing."""
    # c(se = x) is named se.age if x is named age.
    stems = [re.sub(r"^(se|estimate)\..*", r"\1", name.lower()) for name in names or ["", ""]]
    first, second = (re.sub(r"[ ._]", "", stem) for stem in stems)
    if not re.search(_LIMITS, f"{first} {second}") and not (first in _ERRORS and second in _ERRORS):
        if first in _ERRORS or (second == "estimate" and not first):
            return "se", "estimate"
        if second in (*_ERRORS, first, ""):
            return "estimate", "se"
    raise ProtocolError(
        f"the entry {entry!r} of R's list is named {quoted(names)}. Give c(estimate = , se = )."
    )


def _our_names(terms: list[str], schema: Schema) -> list[str]:
    """R's siteb is our site=b, and it puts odd names in backticks."""
    ours: dict[str, str] = {}
    for covariate in schema.covariates:
        name = covariate.name
        for theirs in (name, "`" + re.sub(r"([`\\])", r"\\\1", name) + "`"):
            ours |= {theirs + level: f"{name}={level}" for level in covariate.levels}
            ours[theirs + "TRUE" * (covariate.kind == "boolean")] = name
    ours |= {name: name for name in schema.names}
    return [ours.get(term) or ":".join(ours.get(p, p) for p in term.split(":")) for term in terms]


class Handle(NamedTuple):
    """Names a fit that R keeps."""

    process: RProcess
    program: str
    fit: str
    seed: int
    timeout: float


class RModel:
    """The result of a method with no `predict`."""


class _Predicting:
    def __init__(self, handle: Handle, schema: Schema, y: np.ndarray) -> None:
        self._handle, self._schema, self._typical_time = handle, schema, np.median(y["stop"])
        weakref.finalize(self, _forget, handle)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # the fit is in R, where no outcome can change it

    def _predicted(self, X: Any, times: np.ndarray, causes: list[str] | None = None) -> np.ndarray:
        middle = (len(causes),) if causes else ()
        process, program, fit, seed, timeout = self._handle
        if not process.is_open:
            raise RError("The R process that held this fit has ended.")
        table = self._schema.aligned(as_table(X))
        times, place = np.unique(times, return_inverse=True)  # R's summary would sort them
        data, shape = r_columns(self._schema, table), (len(table), *middle, len(times))
        found = process.ask(
            "predict", timeout, program=program, fit=fit, seed=seed, data=data, times=times
        )
        values, theirs = found["values"], tuple(int(size) for size in found["shape"])
        if values.size != np.prod(shape) or (theirs != shape and (theirs or sorted(shape)[-2] > 1)):
            axes = "rows, causes, times" if middle else "rows, times"
            raise ProtocolError(
                f"R's predict must give the shape ({axes}) = {shape}, not {theirs or values.size}."
            )
        if not ((values >= -1e-9) & (values <= 1 + 1e-9)).all():
            raise RError("predict gave a value that is missing, or is no probability.")
        values = values.reshape(shape, order="F").clip(0, 1)[..., place]
        return _in_order_of(causes, values, found["causes"]) if causes else values


def _in_order_of(causes: list[str], incidence: np.ndarray, names: list[str]) -> np.ndarray:
    """By the `names` of R's second dimension, unless they are other labels or only count."""
    if set(names) == set(causes):
        return incidence[:, [names.index(cause) for cause in causes]]
    if set(names).isdisjoint(causes) or names == [str(k + 1) for k in range(len(causes))]:
        return incidence
    raise ProtocolError(f"R's predict gives the causes {quoted(names)}, not {quoted(causes)}.")


class RSurvivalModel(_Predicting, AdaptedModel):
    predict_reads_one_time = True  # so a score ranks by the curves over its own span

    def predict(self, X: Any) -> np.ndarray:
        return self._hazard(X, np.array([self._typical_time]))[:, 0]

    def _minus_log_survival(self, X: Any, times: np.ndarray) -> np.ndarray:
        survival = self._predicted(X, times)
        if (np.diff(survival[:, times.argsort()]) > 1e-9).any():
            raise ProtocolError("R's predict must give survival, and its curves rise.")
        with np.errstate(divide="ignore"):
            return -np.log(survival)

    def _hazard(self, X: Any, times: np.ndarray) -> np.ndarray:
        return self._minus_log_survival(X, times).clip(max=700)


class RIncidenceModel(_Predicting):
    def __init__(self, handle: Handle, schema: Schema, y: np.ndarray) -> None:
        super().__init__(handle, schema, y)
        self.causes_ = causes_of(y)

    def predict_survival(self, X: Any, times: Any, given: Any = None) -> np.ndarray:
        return (1 - self.predict_incidence(X, times, given).sum(axis=1)).clip(0)

    def predict_incidence(self, X: Any, times: Any, given: Any = None) -> np.ndarray:
        times, since = np.asarray(times, float), as_given(given, len(X))
        grid = np.union1d(times, since)
        return conditional_on(self._predicted(X, grid, self.causes_), grid, since, times)


def _forget(handle: Handle) -> None:
    handle.process.unwanted_fits.append(handle.fit)
