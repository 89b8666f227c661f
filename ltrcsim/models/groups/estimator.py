"""What the analyses of groups share: reading the column that names each row's group."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from ltrcsim.errors import InputError
from ltrcsim.models.core.contract import Estimator, Training
from ltrcsim.models.core.covariates import Schema
from ltrcsim.support.checks import require_robust
from ltrcsim.survival.cohort import Cohort

MOST_GROUPS = 100
ALTERNATIVES = ("two_sided", "better", "worse")


class GroupAnalysis(Estimator):
    by: str | None
    robust: bool | str
    cuts_follow_up = True
    starts_when_steady: ClassVar[bool] = False  # by default

    def check_parameters(self) -> None:
        super().check_parameters()
        require_robust(self.robust)
        if not isinstance(self.by, str | None):
            raise InputError(f"by must name one column, not {self.by!r}.")

    @property
    def groups_(self) -> list[str]:
        self._require_fitted()
        return self._group_names(self._schema)

    def _group_names(self, schema: Schema) -> list[str]:
        return ["all"] if self.by is None else list(schema.covariates[0].levels)

    def _wanted_columns(self) -> list[str]:
        return [] if self.by is None else [self.by]

    def _adapt_schema(self, schema: Schema, table: Any) -> Schema:
        return schema.with_levels(table, schema.names, "group")

    def _read_groups(self, cohort: Cohort) -> tuple[Training, np.ndarray, list[str]]:
        """The training data, each row's group from 0, and the groups' names."""
        training = self._read_training(cohort, self.robust)
        names = self._group_names(training.schema)
        if len(names) > MOST_GROUPS:
            raise InputError(f"{self.by!r} has {len(names):,} levels; the limit is {MOST_GROUPS}.")
        given = self.given if self.starts_when_steady else self.given or 0
        training = self._read_given(training, given, self._group_of(training.values))
        group = self._group_of(training.values)
        if not training.given:
            return training, group, names
        sizes = np.bincount(group, training.rows.stop > training.given, len(names))
        if not sizes.all():
            raise InputError(
                f"Nobody in the group {names[sizes.argmin()]!r} is followed after time "
                f"{training.given:g}. Choose an earlier start with given=, or --given."
            )
        return training, group, names

    def _group_of(self, values: np.ndarray) -> np.ndarray:
        return np.zeros(len(values), int) if self.by is None else values[:, 0].astype(int)

    def _group_blocks(self, table: Any, width: int = 1) -> Iterator[tuple[slice, np.ndarray]]:
        for rows, values in self._schema.blocks(table, np.nan, width):
            yield rows, self._group_of(values)

    def named_groups(self, names: list[str] | None = None) -> list[str]:
        """Such as "arm = 1", for messages and keys."""
        names = names or self.groups_
        return ["all rows"] if self.by is None else [f"{self.by} = {name}" for name in names]


def one_sided(z: Any, alternative: str) -> Any:
    """Make large values the extreme ones. `z` is positive if the second level fares better."""
    return np.abs(z) if alternative == "two_sided" else z if alternative == "better" else -z
