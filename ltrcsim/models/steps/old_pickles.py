"""What a pickle of format 4 names for a model with steps. It is read as a fitted `Steps`."""

from typing import Any

from ltrcsim.models.core.contract import Estimator
from ltrcsim.models.steps.chain import Steps
from ltrcsim.models.steps.columns import Derive, Impute
from ltrcsim.models.steps.follow_up import Cut
from ltrcsim.models.steps.preparation import FittedSteps
from ltrcsim.models.steps.selection import Landmark
from ltrcsim.models.steps.step import Step, Unrecorded


class Learned:
    """It only carries its attributes to `Prepared`."""


class Prepared(Steps):
    def __setstate__(self, state: dict[str, Any]) -> None:
        learned, model = state["learned"], state["model"]
        # Each change is one of the two functions below, with its arguments.
        steps = [change() for change in learned.changes]
        if "date" in learned.estimates:
            steps.append(Cut({"date": learned.estimates["date"]}))
        if learned.landmark is not None:
            steps.append(Landmark(learned.landmark))
            if isinstance(model, Estimator):
                model.gather_the_start(learned.landmark)

        preparation = FittedSteps([Unrecorded(None), *steps], learned.names)
        preparation.names = state["covariate_names_"]
        preparation.landmark = float(learned.landmark or 0)
        self.__dict__.update(vars(Steps.around(model, preparation)))
        self.__class__ = Steps


def _with_derived(name: str, expression: Any) -> Step:
    step = Derive({name: expression.source.text})
    step.derived = {name: expression}
    step.expressions = [expression]
    return step


def _filled(fills: dict[str, Any]) -> Step:
    step = Impute("median")
    step.fills = fills
    return step
