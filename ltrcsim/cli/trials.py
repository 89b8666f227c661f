"""What replay and sample share: writing a trial's data."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ltrcsim.generators.sample import Sample
from ltrcsim.io.csv_output import to_csv
from ltrcsim.support.files import write_atomically
from ltrcsim.survival.causes import as_category
from ltrcsim.survival.events import NOBODY
from ltrcsim.survival.target import causes_of, has_intervals


def export(sample: Sample, path: Path) -> str:
    """Write the rows as `fit` reads them, and return the options that name their columns."""
    names, y = sample.covariate_names, sample.y
    roles: dict[str, Any] = {
        "start": y["start"],
        "stop": y["stop"],
        "event": y["event"].astype(int),
    }
    if has_intervals(y):
        right = np.where(y["event"], y["stop"], np.nan)
        roles = {"start": y["start"], "left": y["left"], "right": right}
    censored = ""
    if causes_of(y):
        roles["event"] = cause = as_category(y)
        censored = f" --censored {NOBODY if y['event'].all() else cause.categories[0]}"
    if (cohort := sample.cohort).subject is not None:
        roles["id"] = cohort.subject
    if cohort.n_clusters:
        roles["cluster"] = cohort.groups
    headers = {role: role if role not in names else f"{role}_" for role in roles}
    covariates = pd.DataFrame(sample.X).set_axis(names, axis=1).reset_index(drop=True)
    rows = pd.concat([pd.DataFrame(roles).rename(columns=headers), covariates], axis=1)
    write_atomically(path, to_csv(rows, digits=None))
    return " ".join(f"--{role} {header}" for role, header in headers.items()) + censored
