"""Variables that are correlated by a Gaussian copula."""

import math
from functools import partial
from typing import Any

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import Node, apply, number, stored
from ltrcsim.generators.design.draws import form_of
from ltrcsim.generators.design.steps import Step
from ltrcsim.support.checks import require_number


def correlated_uniforms(
    key: str, name: str, count: int, correlation: float
) -> tuple[list[Step], list[Node]]:
    """The steps that they need, and the uniforms. There are none if nothing is correlated."""
    require_number(f"{key}.correlation", correlation, -1 / max(count - 1, 1), 1)
    if not correlation:
        return [], []
    draws = [Step(f"{name}/{k}", key, [number(0), number(1)], "normal") for k in range(count)]
    total = Step(f"{name}/sum", key, [stored(draw.name) for draw in draws], function=_total)
    # Each is own * its normal + shared * the sum of all, which has the variance 1.
    own = math.sqrt(1 - correlation)
    shared = (math.sqrt(max(1 + (count - 1) * correlation, 0)) - own) / count
    common = apply("mul", number(shared), stored(total.name))
    normals = (apply("add", apply("mul", number(own), stored(d.name)), common) for d in draws)
    return [*draws, total], [apply("pnorm", normal) for normal in normals]


def drawn_from(draws: list[Step], uniform: Node, key: str) -> list[Step]:
    if len(draws) != 1:
        raise InputError(f"{key}.draw must hold exactly one draw, to be correlated.")
    (draw,) = draws
    quantile = partial(_quantile, draw.kind, draw.variant)
    return [Step(draw.name, draw.key, [uniform, *draw.parts], function=quantile)]


def _total(*values: np.ndarray) -> Any:
    return sum(values)


def _quantile(kind: str, variant: int, uniform: np.ndarray, *parameters: Any) -> np.ndarray:
    form = form_of(kind, variant)
    found = form.quantile(np.clip(uniform, 1e-16, 1 - 1e-16), *parameters)
    return np.where(form.is_valid(*parameters), found, np.nan)
