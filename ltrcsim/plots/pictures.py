"""The figure that `fit` draws of a model, by the model's `picture`."""

from functools import partial
from typing import Any

import pandas as pd

from ltrcsim.plots import curves, hazard_ratios, importance, tree
from ltrcsim.plots.drawing import Drawing


def picture_of(
    model: Any, tables: dict[str, pd.DataFrame], given: float | None, cause: str | None
) -> Drawing | None:
    """None if the model is too large to draw."""
    title = type(model).__name__ + ("" if cause is None or model.takes_causes else f" for {cause}")
    match model.picture:
        case "importance":
            title = f"{title}: importance"
            plot = partial(importance.plot_importance, tables["importance"].set_index("covariate"))
        case "coefficients" if len(model.coef_) <= hazard_ratios.MOST_TERMS:
            title = " ".join([f"{title}:", *model.heading()])
            plot = partial(hazard_ratios.plot_hazard_ratios, model)
        case "curves" if len(model.groups_) <= curves.MOST_GROUPS:
            title = "Aalen-Johansen curves" if model.takes_causes else "Kaplan-Meier curves"
            plot = partial(curves.plot_curves, model)
        case "tree" if model.tree_.n_leaves <= tree.MOST_LEAVES:
            plot = partial(tree.plot_tree, model, title=title, given=given)
        case _:
            return None
    return Drawing(model.picture, title, lambda figure: plot(figure=figure), ())
