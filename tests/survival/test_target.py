import numpy as np
import pandas as pd
import pytest

from ltrcsim import drop_invalid_rows, survival_target
from ltrcsim.errors import DataWarning, InputError


@pytest.mark.parametrize(
    ("start", "stop", "message"),
    [
        ([0, 2, 3], [1, 2, 1], "stop <= start in rows 1, 2"),
        ([0, np.nan, 0], [1, 2, 3], "missing or infinite in row 1"),
        ([0, 0, 0], [1, 2, np.inf], "missing or infinite in row 2"),
        ([-1, 0, 0], [1, 2, 3], "start is negative in row 0"),
        ([0, 0, 0], [1, "<0.5", 3], "'<0.5' in row 1"),
        ([0, 0], [1, 2, 3], "differ in length"),
        ([0, 0, 0], pd.to_datetime(["2020-01-01"] * 3), "dates.*--origin"),
        ([0, 0, 0], ["01/02/2020"] * 3, "dates"),
    ],
)
def test_impossible_follow_up_names_the_rows(start, stop, message):
    with pytest.raises(InputError, match=message):
        survival_target(start=start, stop=stop, event=[1, 0, 1])


@pytest.mark.parametrize(
    "event",
    [[1, 0], [1.0, 0.0], [True, False], ["Yes", " no"], ["TRUE", "false"], pd.array([1, 0])],
)
def test_plain_event_codings_just_work(event):
    assert survival_target(stop=[1, 2], event=event)["event"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("event", "value"), [([2, 1, 1], 2), ([2, 0, 1], 2), (["dead", "alive", "alive"], "dead")]
)
@pytest.mark.filterwarnings("ignore:These values are all counted as censored")
def test_other_codings_are_never_guessed(event, value):
    with pytest.raises(InputError, match=f"'{value}'.*event_value="):
        survival_target(stop=[1, 2, 3], event=event)
    y = survival_target(stop=[1, 2, 3], event=event, event_value=value)
    assert y["event"].tolist() == [True, False, False]


def test_an_event_value_must_occur_in_one_spelling():
    with pytest.raises(InputError, match="never occurs"):
        survival_target(stop=[1, 2], event=["dead", "alive"], event_value="died")
    with pytest.raises(InputError, match="only in case"):
        survival_target(stop=[1, 2], event=["dead", "Dead"], event_value="dead")


def test_dropping_says_how_many_events_went():
    frame = pd.DataFrame({"a": [0, 2, 0, 0], "b": [1, 2, None, 4], "d": [0, 1, 1, 1]}, list("wxyz"))
    with pytest.warns(DataWarning, match="2 invalid rows with 2 events: rows x, y"):
        kept = drop_invalid_rows(frame, start="a", stop="b", event="d")
    assert kept.index.tolist() == ["w", "z"]
