"""The modules and classes that earlier releases' pickles name, and where they are now."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_READY_MADE = ["covariates", "distributions", "event_times", "frailty", "left_truncated"]
_READY_MADE += ["proportional_hazards", "time_varying"]
# An old module and its new one; or an old class and its new one, if that went elsewhere.
_MOVED = {
    **{f"generators.{name}": f"generators.ready_made.{name}" for name in _READY_MADE},
    "generators.design.nodes": "expressions.nodes",
    "models.core.strata": "survival.strata",
    "models.covariates": "models.core.covariates",
    "models.cox": "models.regression.cox",
    "models.cox.CoxFit": "models.regression.partial_likelihood.CoxFit",
    "models.forest_estimator": "models.forests.bags",
    "models.forests": "models.forests.ltrc_forests",
    "models.grove": "models.forests.curves",
    "models.kernels.forest_curves.Grove": "models.forests.kernels.curves.ForestArrays",
    "models.leaves": "models.trees.leaves",
    "models.ltrcart": "models.trees.ltrcart",
    "models.ltrcit": "models.trees.ltrcit",
    "models.pruning": "models.trees.pruning",
    "models.regression": "models.regression.estimator",
    "models.steps.covariates": "models.steps.old_pickles",
    "models.steps.prepared": "models.steps.old_pickles",
    "models.tree": "models.trees.tree",
    "models.weibull": "models.regression.weibull",
    "study.adapted": "study.methods.adapted",
    "survival.log_score": "models.scores.log_score",  # a search holds it as its `scoring`
}
_OLD_MODULES = (*_MOVED, "models.kernels", "models.kernels.forest_curves")
_FUNCTIONS = ("log_score", "_with_derived", "_filled")  # all else that is pickled is a class
_RENAMED_ATTRIBUTES = {"_grove": "_trees", "grove": "trees", "_time_scale": "time_scale"}


def with_new_names(state: dict[str, Any]) -> dict[str, Any]:
    """An unpickled object's attributes, under today's names."""
    return {_RENAMED_ATTRIBUTES.get(name, name): value for name, value in state.items()}


def forwarder(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of an old module."""
    old = module.removeprefix("ltrcsim.")

    def find(name: str) -> Any:
        if not (name[0].isupper() or name in _FUNCTIONS):  # a submodule must not be hidden
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, now = (_MOVED.get(f"{old}.{name}") or f"{_MOVED[old]}.{name}").rpartition(".")
        return getattr(import_module(f"ltrcsim.{home}"), now)

    return find


class _OldModules:
    """Makes the old modules importable. It is asked last, so a real module always wins."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "ltrcsim" or old not in _OLD_MODULES:
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=old == "models.kernels")

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if not hasattr(module, "__path__"):
            vars(module)["__getattr__"] = forwarder(module.__name__)


def keep_old_modules() -> None:
    sys.meta_path.append(_OldModules())
