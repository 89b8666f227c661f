"""What is missing, a date or a number does not depend on the file's format."""

import bz2
import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from helpers import frame_cohort

from ltrcsim import CoxPH, load_model, survival_target
from ltrcsim.errors import DataWarning, InputError
from ltrcsim.io.reading import DataFile, ReadOptions

X, Y = frame_cohort()
ROWS = X[["dose"]].assign(exit=np.ceil(100 * Y["stop"]), died=Y["event"].astype(int))
COLUMNS = ["--stop", "exit", "--event", "died", "--method", "cox"]
DAY = datetime.date(2020, 1, 1)


def transport(table, path, version=5, name="COHORT", **options):
    pyreadstat.write_xport(table, path, table_name=name, file_format_version=version, **options)
    return path.read_bytes()


def workbook(table, path):
    with path.open("wb") as file:
        table.to_excel(file, index=False)


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "european": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=","),
    "xlsx": workbook,
    "parquet": lambda table, path: table.to_parquet(path),
    "stata": lambda table, path: table.to_stata(path, write_index=False),
    "xpt 5": transport,
    "xpt 8": lambda table, path: transport(table, path, 8),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def opened(path, *needed, **options):
    return DataFile(path, needed, ReadOptions(**options))


@pytest.mark.parametrize("form", WRITERS)
def test_na_values_apply_to_every_format_and_type(form, path):
    late = pd.Timestamp("2099-12-31")
    table = pd.DataFrame(
        {
            "whole": [1, -99, 3],
            "real": [-99.0, 2.5, 999.9],
            "narrow": np.array([1.5, 999.9, 2], "f4" if form in ("parquet", "stata") else float),
            "text": ["a", "-99", "NA"],
            "seen": [late, pd.Timestamp(DAY), late],
        }
    )
    WRITERS[form](table, path)
    data = opened(path, na_values=["-99", "999.9", "2099-12-31"])
    missing = {name: data.covariate(name).isna().tolist() for name in table.columns[:4]}
    missing["seen"] = data.times("seen").isna().tolist()
    assert {name: np.flatnonzero(gaps).tolist() for name, gaps in missing.items()} == {
        "whole": [1],
        "real": [0, 2],
        "narrow": [1],
        "text": [1],
        "seen": [0, 2],
    }
    assert data.numbers("real").max() == 2.5 and data.levels("whole").dropna().tolist() == [
        "1",
        "3",
    ]


def test_a_thousand_is_not_taken_for_a_missing_one(path):
    path.write_text('x,y\n"1,000",a\n2.5,b\n1.0,c\n')
    assert opened(path, na_values=["1"]).numbers("x").dropna().tolist() == [1000, 2.5]


@pytest.mark.parametrize("date", ["DATE9", "YYMMDD10", "E8601DA", "WORDDATE"])
@pytest.mark.parametrize("moment", ["DATETIME20", "E8601DT"])
def test_sas_dates_and_datetimes_are_dates(cli, path, date, moment):
    born = 1000.0 + np.arange(300)
    table = ROWS.assign(born=born, exit=86_400 * (born + ROWS["exit"]))
    transport(table, path, variable_format={"born": date, "exit": moment})
    expected = CoxPH().fit(X[["dose"]], survival_target(stop=ROWS["exit"], event=ROWS["died"]))
    assert cli("fit", path, *COLUMNS, "--origin", "born").out == expected.to_text() + "\n"


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_is_read_whole_or_refused(path, version):
    table = pd.DataFrame(np.arange(120.0).reshape(30, 4), columns=list("abcd"))
    content = transport(table.assign(e=["text"] * 27 + [""] * 3), path, version)
    assert opened(path).numbers("a").tolist() == table["a"].tolist()
    for lost in (10, 40 + 36, 80, 160, *[400] * (version == 8)):  # 400 ends on a row and a record
        path.write_bytes(content[:-lost])
        with pytest.raises(InputError, match="cut short"):
            opened(path)


def test_one_of_several_data_sets_is_chosen(path):
    first = transport(pd.DataFrame({"a": [1.0, 2], "b": 0.0}), path, name="ONE")
    second = transport(pd.DataFrame({"a": [3.0], "c": "Zürich"}), path, name="TWO")
    path.write_bytes(first + second[240:])
    with pytest.raises(InputError, match=r"data sets 'ONE', 'TWO'\. Choose with --sheet"):
        opened(path, "a")
    assert opened(path, "a", sheet="one").numbers("a").tolist() == [1, 2]
    assert opened(path, "a", "c").levels("c").tolist() == ["Zürich"]


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet", "stata", "xpt 5"])
def test_an_unused_date_of_eight_digits_is_left_out(cli, path, form):
    left = pd.Timestamp(DAY) + pd.to_timedelta(ROWS["exit"], "D")
    WRITERS[form](
        ROWS.assign(left=left.dt.strftime("%Y%m%d").astype(float).mask(X.index == 3)), path
    )
    found = cli("fit", path, *COLUMNS, warns=["hold dates: 'left'"]).out
    assert found == cli("fit", path, *COLUMNS, "--exclude", "left").out


def test_statas_labels_on_a_number_leave_it_a_number(path):
    table = pd.DataFrame({"drinks": [0, 2, 5, 7, -9], "age": [60, 70, 90, 90, 80], "code": 1})
    labels = {"drinks": {0: "None", -9: "Missing"}, "age": {90: "90 or older"}, "code": {1: "25"}}
    table.to_stata(path, write_index=False, value_labels=labels)
    with pytest.warns(DataWarning, match="0 'None'|'Missing' is read as missing"):
        assert opened(path).covariate("drinks").fillna(-1).tolist() == [0, 2, 5, 7, -1]
    with pytest.warns(DataWarning, match="90 '90 or older'"):
        assert opened(path).covariate("age").tolist() == table["age"].tolist()
    for name in ("90", "90 or older"):
        assert opened(path, na_values=[name]).covariate("age").dropna().tolist() == [60, 70, 80]
    assert opened(path).levels("drinks").tolist()[:2] == ["None", "2"]
    assert opened(path).numbers("code").tolist() == [25] * 5


@pytest.mark.parametrize("form", ["stata", "parquet"])
def test_a_label_that_ends_in_a_space_is_the_same_level_in_fit_and_predict(cli, path, form):
    arm = pd.Categorical(np.where(X["dose"] > 0.5, "high ", "low"), ["low", "high "])
    WRITERS[form](ROWS.drop(columns="dose").assign(arm=arm), path)
    assert "arm low 1 (reference) high" in " ".join(
        cli("fit", path, *COLUMNS, "--out", path.parent).out.split()
    )
    assert cli("predict", path.parent, path).status == 0  # and warns of no unseen level


def test_a_mix_of_date_cells_and_text_is_refused(refused, path):
    left = [datetime.datetime(2021, 2, 3) if k % 2 else f"{13 + k % 9}/02/2021" for k in range(300)]
    workbook(ROWS.assign(exit=left), path)
    assert "swapped day and month" in refused("fit", path, *COLUMNS, "--origin", "2020-01-01")


def test_parquet_with_a_repeated_index_or_a_list_is_read(cli, path):
    ROWS.to_parquet(path)
    expected = cli("fit", path, *COLUMNS).out
    odd = ROWS.assign(id=range(300), codes=[[1, 2]] * 300, more=[{"a": 1}] * 300)
    for drop in (False, True):
        odd.set_index("id", drop=drop).to_parquet(path)
        assert cli("fit", path, *COLUMNS, "--id", "id", warns=["'codes', 'more'"]).out == expected


@pytest.mark.parametrize("level", [1, 9])
def test_a_note_of_several_lines_with_commas_is_one_cell(path, level):
    notes = ["Seen at home\nwell, mobile, happy", "a, b, c,\n2 visits, 3, 4, 5\nend", "none"]
    text = pd.DataFrame({"id": [1, 2, 3], "exit": 5, "note": notes}).to_csv(index=False)
    path.write_bytes(bz2.compress(text.encode(), level))
    assert opened(path, "exit").levels("note").tolist() == notes
    path.write_text('id,exit,note\n1,5,"\n2,6,well\n3,7,"\n')  # ditto marks
    with pytest.raises(InputError, match="Line 2 opens a quotation mark"):
        opened(path, "exit")


@pytest.mark.parametrize("form", ["DTHF8.", "DTYPE8.", "DATEGRP8."])
def test_a_users_own_sas_format_leaves_numbers(path, form):
    transport(pd.DataFrame({"code": [1.0, 2]}), path, variable_format={"code": form})
    assert opened(path).covariate("code").tolist() == [1, 2]


def test_a_european_sas_datetime_counts_seconds(path):
    transport(pd.DataFrame({"seen": [86_400.0]}), path, variable_format={"seen": "EURDFDT20."})
    assert opened(path).times("seen").tolist() == [pd.Timestamp("1960-01-02")]


def test_old_stata_files_take_an_encoding(path):
    name = "Łódź".encode("cp1250").decode("latin-1")
    table = pd.DataFrame({"town": [name], "code": [1]})
    table.to_stata(path, write_index=False, version=117, value_labels={"code": {1: name}})
    data = opened(path, encoding="cp1250")
    assert [*data.levels("town"), *data.levels("code")] == ["Łódź"] * 2


@pytest.mark.parametrize(("kind", "form"), [("tc", b"%tC\0"), ("td", b"%-td")])
def test_statas_rarer_formats_are_dates(path, kind, form):
    table = pd.DataFrame({"seen": pd.to_datetime(["2020-03-04"])})
    table.to_stata(path, write_index=False, convert_dates={"seen": kind})
    path.write_bytes(path.read_bytes().replace(f"%{kind}\0".encode(), form))
    assert opened(path).times("seen").tolist() == [pd.Timestamp("2020-03-04")]


def test_merged_cells_and_line_breaks_in_a_workbook(path):
    book = openpyxl.Workbook()
    for row in (["site", "dose"], ["a_x000D_b", 1], [None, 2], ["c", 3]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(path)
    assert opened(path).levels("site").tolist() == ["a\rb", "a\rb", "c"]


def test_serial_numbers_can_be_read_as_dates(cli, refused, path):
    days = ROWS["exit"]
    ROWS.assign(born=40_000, exit=40_000 + days).to_csv(path, index=False)
    words = ["fit", path, *COLUMNS, "--origin", "born", "--unit", "years"]
    words += ["--covariates", "dose"]
    assert "--serial-dates" in refused(*words)
    cli(*words, "--serial-dates", "--out", path.parent / "out")
    model = load_model(path.parent / "out/model.json")
    assert model.unique_times_[-1] == pytest.approx(days.max() / 365.25)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
def test_a_sas_columns_name_is_decoded(path, encoding):
    name = "größe".encode(encoding)
    content = transport(pd.DataFrame({"QQQQQQQ"[: len(name)]: [1.5]}), path)
    path.write_bytes(content.replace(b"Q" * len(name), name))
    assert opened(path).numbers("größe").tolist() == [1.5]
