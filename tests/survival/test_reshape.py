import numpy as np
import pandas as pd
import pytest
from helpers import seeds
from hypothesis import given

from ltrcsim import check_no_overlap, events_to_start_stop, survival_target, visits_to_start_stop
from ltrcsim.errors import InputError

CD4 = pd.DataFrame(
    {
        "patient": 1,
        "age": [45, 45, 45, None],
        "cd4": [27, 31, 25, None],
        "time": [0, 10, 20, 27],
        "death": [0, 0, 0, 1],
    }
)


def from_visits(visits):
    return visits_to_start_stop(visits, id="patient", time="time", event="death")


def test_the_manuscripts_patient():
    assert from_visits(CD4[::-1]).to_numpy().tolist() == [
        [1, 0, 10, False, 45, 27],
        [1, 10, 20, False, 45, 31],
        [1, 20, 27, True, 45, 25],
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [0, 10, 10, 27]}, "second visit"),
        ({"death": [0, 1, 0, 1]}, "before the subject's last visit"),
        ({"patient": [1, 1, 1, 2]}, "one visit"),
    ],
)
def test_visits_that_would_lose_something_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        from_visits(CD4.assign(**change))


@given(seeds)
def test_events_and_follow_up_are_preserved(seed):
    rng = np.random.default_rng(seed)
    subjects = pd.DataFrame(rng.integers(0, 6, (15, 2)), columns=["a", "b"]).replace(5, np.nan)
    subjects = subjects.assign(end=rng.integers(1, 5, 15), died=rng.integers(0, 2, 15))
    rows = events_to_start_stop(subjects, stop="end", event="died", switches={"A": "a", "B": "b"})
    assert (rows["stop"] - rows["start"]).groupby(rows["id"]).sum().tolist() == [*subjects["end"]]
    assert rows.groupby("id")["event"].sum().tolist() == subjects["died"].tolist()
    assert rows["A"].tolist() == (subjects["a"].to_numpy()[rows["id"]] <= rows["start"]).tolist()

    visits = rows[["id", "start", "A", "B"]].join(subjects[["end", "died"]], on="id")
    shuffled = visits.sample(frac=1, random_state=0)
    again = visits_to_start_stop(shuffled, id="id", time="start", stop="end", event="died")
    pd.testing.assert_frame_equal(again.sort_values(["id", "start"], ignore_index=True), rows)


def test_overlapping_rows_are_an_error():
    y = survival_target(start=[0, 0, 1], stop=[2, 5, 3], event=[0, 0, 1])
    with pytest.raises(InputError, match="subject a overlap in time: rows 0, 2"):
        check_no_overlap(y, ["a", "b", "a"])
