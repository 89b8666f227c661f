"""Subjects who are drawn from a real cohort, with replacement."""

from collections.abc import Collection
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.datasets.cohorts import RECIPES, load_dataset
from ltrcsim.errors import InputError
from ltrcsim.expressions.nodes import CONSTANTS, number, stored
from ltrcsim.generators.design.steps import Step
from ltrcsim.generators.design.variables import Names
from ltrcsim.io.reading import DataFile, ReadOptions
from ltrcsim.support.digests import digest
from ltrcsim.support.words import counted
from ltrcsim.survival.events import alphabetical

_ROW = "/row"


def pinned(path: Path) -> dict[str, str]:
    """A file as a study records it, so that its content is part of the design."""
    return {"file": str(path), "digest": digest(path.read_bytes())}


def resampled(source: Any, names: Names, wanted: Collection[str]) -> list[Step]:
    """Make a variable of each column whose name is wanted, and return their steps."""
    steps = [Step(_ROW, "resample", [number(0), number(1)], "uniform")]
    table = _opened(source)
    for name in table.columns if isinstance(table, pd.DataFrame) else table.table.columns:
        if name not in wanted:
            continue
        if name in CONSTANTS or name in names.nodes or name in names.sets:
            raise InputError(
                f"resample: {name!r} is a column, and also a constant or a variable of the "
                "clusters. Rename one of them."
            )
        column = table[name] if isinstance(table, pd.DataFrame) else table.covariate(name)
        if gaps := int(column.isna().sum()):
            raise InputError(
                f"resample: {name!r} is missing in {counted(gaps, 'row')}. Drop them first."
            )
        words: tuple[str, ...] = ()
        if column.dtype.kind == "O":
            words = tuple(alphabetical(set(column := column.astype(str))))
            column = column.map({word: names.word(word).value for word in words})
        names.nodes[name] = stored(name, words)
        names.columns |= {name}
        steps.append(
            Step(name, "resample", [stored(_ROW)], function=partial(_at, column.to_numpy(float)))
        )
    return steps


def _opened(source: Any) -> Any:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, str) and source in RECIPES:
        return load_dataset(source)
    path = Path(source["file"] if isinstance(source, dict) else str(source))
    if not path.is_file():
        raise InputError(f"resample: there is no file or shipped data set {str(path)!r}.")
    if (now := pinned(path)) != source and isinstance(source, dict):
        raise InputError(f"resample: {path} has changed since the run began.")
    return _read(path, now["digest"])


@lru_cache(maxsize=2)
def _read(path: Path, content: str) -> DataFile:
    return DataFile(path, [], ReadOptions())


def _at(column: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    return column[(uniform * len(column)).astype(int)]
