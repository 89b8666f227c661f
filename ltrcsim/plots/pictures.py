"""The figure that `fit` draws of a model, by the model's `picture`."""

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
            table = tables["importance"].set_index("covariate")
            title = f"{title}: importance"
            return Drawing(model.picture, title, importance.draw_importance, (table,))
        case "coefficients" if len(model.coef_) <= hazard_ratios.MOST_TERMS:
            title = " ".join([f"{title}:", *model.heading()])
            return Drawing(model.picture, title, hazard_ratios.draw_hazard_ratios, (model,))
        case "curves" if len(model.groups_) <= curves.MOST_GROUPS:
            title = "Aalen-Johansen curves" if model.takes_causes else "Kaplan-Meier curves"
            return Drawing(model.picture, title, curves.draw_curves, (model,))
        case "tree" if model.tree_.n_leaves <= tree.MOST_LEAVES:
            return Drawing(model.picture, title, tree.draw_tree, (model, title, given))
    return None
