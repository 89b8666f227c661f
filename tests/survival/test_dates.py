import datetime

import numpy as np
import pandas as pd
import polars
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ltrcsim import drop_invalid_rows, events_to_start_stop, survival_target, visits_to_start_stop
from ltrcsim.errors import DataWarning, InputError

FORMS = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%m/%d/%Y",
    "%d%b%Y",
    "%b %d, %Y",
    "%d %B %Y",
    "%Y%m%d",
]
FORMS += ["%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%d%b%Y:%H:%M:%S", "%A, %B %d, %Y"]
ORIGIN = datetime.date(1900, 1, 1)


def days(stop, **options):
    return survival_target(stop=stop, event=np.ones(len(stop)), origin=ORIGIN, **options)[
        "stop"
    ].tolist()


@pytest.mark.parametrize("form", FORMS)
@given(st.dates(datetime.date(1900, 1, 2), datetime.date(2099, 1, 1)))
def test_every_usual_spelling_gives_the_same_day(form, date):
    dates = [date, datetime.date(2020, 1, 31)]  # the second settles the order
    assert days([d.strftime(form) for d in dates]) == [(d - ORIGIN).days for d in dates]


def test_units_zones_and_origins_by_row():
    born, seen = pd.to_datetime(["1950-01-01", "1960-01-01"]), ["2000-01-01", "2000-01-01"]
    y = survival_target(
        start=seen, stop=["2004-01-01"] * 2, event=[1, 0], origin=born, unit="years"
    )
    assert y["start"].tolist() == pytest.approx([18262 / 365.25, 40]) and y["stop"][1] == 44
    assert days(["1900-01-02 18:00+06:00"], unit="months") == pytest.approx([1.5 * 12 / 365.25])
    with pytest.warns(DataWarning, match="two-digit years"):
        assert days(["01JAN45"]) == [16436]


@pytest.mark.parametrize(
    ("stop", "message"),
    [
        (["03/04/2021", "05/06/2021"], "could be 2021-03-04 or 2021-04-03.*--date-order dmy|mdy"),
        (["13/04/2021", "04/13/2021"], "'04/13/2021', which is no date in the order dmy"),
        (["2021-02-30", "2021-02-03", "2021-02-04"], "'2021-02-30' among its dates, in row 0"),
        ([44000, 44100], "both hold dates, or both numbers"),
    ],
)
def test_a_date_is_never_guessed(stop, message):
    with pytest.raises(InputError, match=message):
        days(stop)


def test_the_order_can_be_named_and_dates_need_an_origin():
    assert days(["01/02/1900"], date_order="dmy") == [31] and days(
        ["01/02/1900"], date_order="mdy"
    ) == [1]
    for stop in ("2020-01-31", 20200131):
        with pytest.raises(InputError, match="--origin"):
            survival_target(stop=[stop], event=[1])


def test_what_is_counted_as_censored_is_never_silent():
    with pytest.raises(InputError, match="event is missing in row 1"):
        survival_target(stop=[1, 2, 3], event=["1", ".", "0"], event_value=1)
    with pytest.warns(DataWarning, match=r"'alive' \(2 rows\), 'death' \(1 row\).*overstates"):
        survival_target(
            stop=[1] * 4, event=["alive", "relapse", "death", "alive"], event_value="relapse"
        )
    for name in ("CNSR", "censored", "is_censored"):
        with pytest.raises(InputError, match="suggests that 1 or true means censored"):
            survival_target(stop=[1, 2], event=pd.Series([0, 1], name=name))
    for start, stop in ((0, 0), (-1, 2)):
        with pytest.raises(InputError, match="shift"):
            survival_target(start=[start], stop=[stop], event=[1])


def test_polars_frames_reshape_as_pandas_frames_do():
    frame = pd.DataFrame(
        {"id": [1, 1, 2, 2], "t": [0.0, 2, 0, 3], "e": [0, 1, 0, 0], "x": [5, 6, 7, 8]}
    )
    for reshape in (
        lambda f: visits_to_start_stop(f, id="id", time="t", event="e"),
        lambda f: events_to_start_stop(f, stop="x", event="e", start="id", switches={"z": "t"}),
        lambda f: drop_invalid_rows(f, stop="x", event="e"),
    ):
        pd.testing.assert_frame_equal(reshape(polars.from_pandas(frame)), reshape(frame))


@pytest.mark.filterwarnings("ignore:.*two-digit years")
def test_an_origin_with_a_short_year_precedes_its_entry():
    dates = {"start": ["16Jan95"] * 2, "stop": ["02Apr21"] * 2, "event": [1, 0], "unit": "years"}
    y = survival_target(**dates, origin=["02Apr20", "02Apr40"])
    assert y["stop"].tolist() == pytest.approx([101, 81], abs=0.01)
    with pytest.raises(InputError):  # a mistyped diagnosis is not moved by a century
        survival_target(**dates, origin=["02Apr98", "02Apr93"])


def test_a_censored_value_must_occur():
    with pytest.raises(InputError, match="never occurs"):
        survival_target(stop=[1, 2], event=["alive", "dead"], censored=0)
    assert survival_target(stop=[1, 2], event=[1, 2], censored="nobody")["event"].all()
