"""Files as users save them give the table of the clean file, or an error that names the cause."""

import datetime as dt
import io

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubcore import HubcoreError
from hubcore.tables.read import read_table

TYPES = {"target_end_date": "Date", "location": "character", "value": "double"}
CLEAN = """\
target_end_date,location,name,value
2021-01-02,06,Zürich,1234.5
2021-01-13,US,Bern,-7
2021-02-01,06,Zürich,NA
"""
EXPECTED = {
    "target_end_date": [dt.date(2021, 1, 2), dt.date(2021, 1, 13), dt.date(2021, 2, 1)],
    "location": ["06", "US", "06"],
    "name": ["Zürich", "Bern", "Zürich"],
    "value": [1234.5, -7.0, None],
}
SEMICOLONS = CLEAN.replace(",", ";")


def dated(pattern):
    text = CLEAN
    for day in EXPECTED["target_end_date"]:
        text = text.replace(str(day), day.strftime(pattern))
    return text


SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal comma": SEMICOLONS.replace("1234.5", "1.234,5"),
    "quoted decimal comma": CLEAN.replace("1234.5", '"1234,5"'),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "spaced thousands": SEMICOLONS.replace("1234.5", "1\u202f234,5"),
    "accounting": CLEAN.replace("-7", "(7)").replace("NA", "n/a"),
    "minus sign": CLEAN.replace("-7", "−7"),
    "header": CLEAN.replace("target_end_date,location", "Target End Date , LOCATION"),
    "title": "Admissions, by day\n\nExported:,2021-03-01\n" + CLEAN,
    "padded title": "Admissions;;;\n;;;\n" + SEMICOLONS + ";;;\n",
    "empty rows": CLEAN.replace("-7\n", "-7\n\n   \n,,,\n") + "\n\n",
    "remark below": CLEAN + "\nSource: the ministry\n",
    "spaces": CLEAN.replace(",", ", ").replace("06", '"06"'),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "row numbers": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "excel text formula": CLEAN.replace("06", '="06"'),
    "serial dates": CLEAN.replace("2021-01-02", "44198")
    .replace("2021-01-13", "44209")
    .replace("2021-02-01", "44228"),
    **{
        pattern: dated(pattern)
        for pattern in (
            "%d/%m/%Y",
            "%m-%d-%y",
            "%d.%m.%Y",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d-%b-%y",
            '"%B %d, %Y"',
            "%Y-%m-%dT00:00:00Z",
        )
    },
}


def read(tmp_path, content, **dialect):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, TYPES, **dialect)


@pytest.mark.parametrize("name", SAVED)
def test_each_way_of_saving_gives_the_clean_table(tmp_path, name):
    assert read(tmp_path, SAVED[name]).to_pydict() == EXPECTED


def test_a_clean_file_reads_as_in_pyarrow(tmp_path):
    text = "location,value,beds,share,open,since,note\n01,1,5,0.5,TRUE,2020-01-01,a\n02,2.5,NA,1,FALSE,,b\n"
    convert = pyarrow.csv.ConvertOptions(column_types={"location": pa.string()})
    assert read(tmp_path, text) == pyarrow.csv.read_csv(io.BytesIO(text.encode()), convert_options=convert)


def test_a_workbook_and_parquet_are_known_by_their_content(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    page = book.create_sheet("data")
    for row in [["Admissions"], [], list(EXPECTED), *zip(*EXPECTED.values(), strict=True)]:
        page.append([None, *row])
    book.save(stream := io.BytesIO())
    assert read(tmp_path, stream.getvalue()).to_pydict() == EXPECTED

    book.copy_worksheet(page)
    book.save(stream := io.BytesIO())
    with pytest.raises(HubcoreError, match="could each hold the table"):
        read(tmp_path, stream.getvalue())

    frame = pd.DataFrame(EXPECTED, index=[3, 1, 7]).astype(
        {"target_end_date": "datetime64[ns]", "name": "category"}
    )
    assert read(tmp_path, frame.rename(columns={"value": "Value"}).to_parquet()).to_pydict() == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "target_end_date,value\n01/02/2021,1\n01/03/2021,2\n",
            r":2: '01/02/2021'.*2021-02-01.*2021-01-02.*--date-order",
        ),
        ("target_end_date,value\n13/02/2021,1\n02/14/2021,2\n", r":3: '02/14/2021'.*like the dates above"),
        ("location;value\n01;987\n02;1.234\n", r":3: '1.234'.*1.234 or 1234.*--decimal"),
        ("location;value\n01;1,5\n02;2.5\n", r":3: '2.5'.*decimal comma"),
        (CLEAN.replace("Zürich", "Москва").encode("cp1251"), r":2: is not UTF-8.*--encoding"),
        (
            "Title\n\n" + CLEAN.replace("\n2021-01-13", "\n \n\n2021-01-13").replace("-7", "<5"),
            r":7: '<5'.*not a number",
        ),
        (CLEAN.replace("-7", "7²"), "not a number"),
        (CLEAN + "Total,,,1227.5\n", r":5: 'Total'.*not a date"),
        (CLEAN + "2021-02-02,06", r":5: has 2 cell"),
        (CLEAN.replace("1234.5", "1234,5"), r":2: has 5 cell"),
        ("location,value\n01,1,5\n02,2,5\n", "the header has 2 cells and the rows have 3"),
        ('value,name\n1,a\n2,"b\n3,c\n', "a quote is never closed"),
        ("Value,VALUE\n1,2\n", "have the same name"),
        (CLEAN.replace("2021-01-13", "0221-01-13"), r":3: .*Correct its year"),
        ("", "is empty"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b"PAR1 cut short", "not a readable parquet"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(tmp_path, content, message):
    with pytest.raises(HubcoreError, match=message):
        read(tmp_path, content)


def test_a_setting_or_another_column_settles_what_is_unclear(tmp_path):
    text = "target_end_date;location;value\n01/02/2021;Москва;1.234\n".encode("cp1251")
    row = read(tmp_path, text, date_order="dmy", decimal=",", encoding="cp1251").to_pylist()[0]
    assert list(row.values()) == [dt.date(2021, 2, 1), "Москва", 1234]

    row = read(tmp_path, 'target_end_date,made,value,rate\n01/02/2021,01/20/2021,1.234,"0,5"\n').to_pylist()[
        0
    ]
    assert list(row.values()) == [dt.date(2021, 1, 2), dt.date(2021, 1, 20), 1234, 0.5]


def test_a_workbooks_numbers_are_certain_but_its_text_is_not(tmp_path):
    def saved(cell):
        pd.DataFrame({"value": [cell], "rate": [0.5]}).to_excel(stream := io.BytesIO(), index=False)
        return stream.getvalue()

    assert read(tmp_path, saved(1.234))["value"].to_pylist() == [1.234]
    assert read(tmp_path, saved("1.234"), decimal=",").to_pylist() == [{"value": 1234, "rate": 0.5}]
    with pytest.raises(HubcoreError, match="--decimal"):
        read(tmp_path, saved("1.234"))


def test_a_likely_reading_comes_with_a_warning(tmp_path, caplog):
    table = read(tmp_path, 'location,value\nLéon,"1,234"\n'.encode("cp1252"))
    assert table.to_pydict() == {"location": ["Léon"], "value": [1234]}
    assert "'Léon' in line 2" in caplog.text and "--decimal" in caplog.text


PIECES = [*',;\t\n\r" .-/0123a', "value", "location", "target_end_date", "2021-01-02", "é", "\0", "sep=;"]


@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_any_content_gives_a_table_or_a_clear_error(tmp_path, content):
    try:
        table = read(tmp_path, content)
    except HubcoreError as error:
        assert "data.csv" in str(error)
    else:
        assert "value" not in table.column_names or table["value"].type == pa.float64()
