"""Real cohorts as start-stop rows. data/README.md gives their sources and licences."""

from pathlib import Path

import numpy as np
import pandas as pd

from ltrcsim.errors import InputError
from ltrcsim.support.words import suggestion
from ltrcsim.survival.reshape import events_to_start_stop, visits_to_start_stop

_PBC_DEATH = 2


def load_dataset(name: str, raw: bool = False) -> pd.DataFrame:
    """One of the real cohorts that ship with the package.

    Parameters
    ----------
    name : {"flchain", "bmt", "pbc", "pbcseq", "mgus2"}
        The cohort.
    raw : bool, default False
        Whether to return the columns as they are in R, instead of start-stop rows.

    Returns
    -------
    DataFrame
        The columns id, start, stop and event, then the covariates. In mgus2, time is age, and the
        event is alive, progression or death: competing causes.

    Examples
    --------
    >>> from ltrcsim import load_dataset
    >>> load_dataset("bmt").shape
    (341, 9)
    """
    if name not in RECIPES:
        raise InputError(f"There is no data set {name!r}. {suggestion(name, RECIPES)}")
    source = pd.read_csv(Path(__file__).parent / f"data/{name}.csv", float_precision="round_trip")
    return source if raw else RECIPES[name](source).reset_index(drop=True)


def _flchain(source: pd.DataFrame) -> pd.DataFrame:
    rows = pd.DataFrame(
        {
            "id": source.index,
            "start": source["age"].astype(float),
            "stop": source["age"] + source["futime"] / 365,
            "event": source["death"] == 1,
            "sex": source["sex"].astype("category"),
            "flc": source["flc.grp"],
            "creatinine": source["creatinine"],
        }
    )
    return rows[rows["creatinine"].notna() & (rows["stop"] > rows["start"])]


def _mgus2(source: pd.DataFrame) -> pd.DataFrame:
    """`ptime` is the months until progression or, without one, until death or last contact."""
    codes = np.where(source["pstat"] == 1, 1, 2 * source["death"])
    follow_up = {
        "id": source["id"],
        "start": source["age"].astype(float),
        "stop": (12 * source["age"] + source["ptime"]) / 12,
        "event": pd.Categorical.from_codes(codes, ["alive", "progression", "death"]),
        "sex": source["sex"].astype("category"),
    }
    return pd.DataFrame(follow_up).join(source[["hgb", "creat", "mspike"]])


def _bmt(source: pd.DataFrame) -> pd.DataFrame:
    subjects = source[["t2", "d3", "ta", "tc", "tp"]].assign(
        fab=source["z8"], group=source["group"].astype("category")
    )
    switches = {"agvhd": "ta", "cgvhd": "tc", "platelet": "tp"}
    return events_to_start_stop(subjects, stop="t2", event="d3", switches=switches)


def _until_death(source: pd.DataFrame) -> pd.DataFrame:
    """Death is the event, and a transplant counts as censoring."""
    return source.assign(status=source["status"] == _PBC_DEATH)


def _pbc(source: pd.DataFrame) -> pd.DataFrame:
    randomised = _until_death(source.dropna(subset="trt").drop(columns="trt"))
    return events_to_start_stop(randomised, id="id", stop="time", event="status", switches={})


def _pbcseq(source: pd.DataFrame) -> pd.DataFrame:
    visits = _until_death(source)
    return visits_to_start_stop(visits, id="id", time="day", stop="futime", event="status")


RECIPES = {"flchain": _flchain, "bmt": _bmt, "pbc": _pbc, "pbcseq": _pbcseq, "mgus2": _mgus2}
