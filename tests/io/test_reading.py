import gzip
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ltrcsim.errors import DataWarning, InputError
from ltrcsim.io import files
from ltrcsim.io.numbers import read_number
from ltrcsim.io.reading import DataFile, ReadOptions

CLEAN = "time,dose,site\n1200,0.5,Zürich\n30,,Malmö\n7,-2.25,Zürich\n"
EXPECTED = pd.DataFrame(
    {"time": [1200.0, 30, 7], "dose": [0.5, np.nan, -2.25], "site": ["Zürich", "Malmö", "Zürich"]}
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "european": EUROPEAN.replace("1200", "1.200"),
    "declared separator": "sep=;\n" + EUROPEAN,
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "title and blank rows": "My cohort, 2024\n\n" + CLEAN.replace("\n", "\n,,\n"),
    "padding": CLEAN.replace(",", "\u00a0, "),
    "decomposed": CLEAN.replace("ü", "u\u0308", 1).replace("-", "\u2212"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "not applicable": CLEAN.replace(",,", ",n/a,"),
    "capitals": CLEAN.replace("time", "TIME"),
    "totals": CLEAN + "Total,-1.75,\n",
    "full-width digits": CLEAN.replace("30", "\uff13\uff10"),
    "pandas index": EXPECTED.to_csv(),
    "write.table": '"time" "dose" "site"\n"1" 1200 0.5 "Zürich"\n"2" 30 NA "Malmö"\n'
    '"3" 7 -2.25 "Zürich"\n',
}
NOTED = {
    "windows": "Windows-1252",
    "title and blank rows": "header is line 3",
    "not applicable": "read as missing",
    "european": "is read as 1200",
    "thousands": "is read as 1200",
    "capitals": "is taken for",
    "totals": "holds totals",
    "pandas index": "has no name",
    "write.table": "has no name|read as missing",
}


@pytest.fixture
def read(tmp_path):
    def columns(content, **options):
        path = tmp_path / "data"
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        data = DataFile(path, ["time"], ReadOptions(**options))
        data.used = list(data.table)
        return pd.DataFrame({name: data.covariate(name) for name in data.table}).reset_index(
            drop=True
        )

    return columns


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_text_file_reads_the_same_however_it_was_saved(read, way):
    with pytest.warns(DataWarning, match=NOTED[way]) if way in NOTED else nullcontext():
        pd.testing.assert_frame_equal(read(SAVED_AS[way]), EXPECTED, check_dtype=False)


def test_parquet_and_xlsx_read_the_same(read, tmp_path):
    EXPECTED.to_parquet(tmp_path / "data")
    pd.testing.assert_frame_equal(read(None), EXPECTED)
    with open(tmp_path / "data", "wb") as file, pd.ExcelWriter(file) as book:
        pd.DataFrame({"notes": ["see the next sheet"]}).to_excel(book, sheet_name="about")
        EXPECTED.to_excel(book, sheet_name="cohort", startrow=2, startcol=1, index=False)
    pd.testing.assert_frame_equal(read(None), EXPECTED, check_dtype=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('time,x\n"1,200",1\n', r"'1,200' in column 'time' \(line 2\).*--decimal"),
        ("time;x\n1.200;1\n", "--decimal"),
        ("time;x\n1.5;1\n2,5;1\n", "both decimal marks"),
        ("time,x\n1,2\n3\n", "Line 3 has 1 field"),
        ("time,x\n1,2\n3,4,5\n", "Line 3 has 3 fields"),
        ('time,x\n1,"a\n2,b\n3,c\n', "Line 2 opens a quotation mark"),
        ("time,x,x\n1,2,3\n", "More than one column is named 'x'"),
        ("time,x\n" + "".join(f"1,{k}%\n" for k in range(20)), "'0%'.*among its numbers"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x01", "not a CSV"),
        (CLEAN.encode() + b"1,2,\xe9\n", "only partly UTF-8"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        ("\n\n", "is empty"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read('time,x\n"1,200",1\n', decimal=",")["time"][0] == 1.2
    assert read("time,x\n1,Łódź\n".encode("cp1250"), encoding="cp1250")["x"][0] == "Łódź"
    table = read("time,x\n-99,NA\n1,EU\n", na_values=["-99"])
    assert np.isnan(table["time"][0]) and table["x"][0] == "NA"


def test_none_is_a_level_and_a_guess_is_never_silent(read):
    assert read("time,x\n1,None\n2,mild\n")["x"].tolist() == ["None", "mild"]
    with pytest.warns(DataWarning, match="Windows-1252"):
        read(SAVED_AS["windows"])


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(files, "MOST_TEXT_BYTES", 200)
    for content in (CLEAN * 9, gzip.compress(CLEAN.encode() * 9)):
        with pytest.raises(InputError, match="over the limit"):
            read(content)


@given(st.floats(allow_nan=False))
def test_a_written_number_is_read_back_exactly(value):
    assert read_number(repr(value), ".") == read_number(repr(value).replace(".", ","), ",") == value
    assert read_number(f"{value:,.2f}", ".") == float(f"{value:.2f}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize(
    "levels", [("<65", "≥65"), ("≤2 cm", ">2 cm"), ("ER\u2212", "ER+"), ("男", "女")]
)
def test_unicode_is_read_whatever_its_signs(read, levels, encoding):
    text = "time,x\n" + "".join(f"{k},{levels[k % 2]}\n" for k in range(40))
    assert tuple(read(text.encode(encoding))["x"][:2]) == levels
