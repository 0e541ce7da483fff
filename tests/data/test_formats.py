import bz2
import datetime as dt
import gzip
import hashlib
import io
import json
import lzma
import pickle
import random
import struct
import zipfile

import pandas as pd
import pytest

from fracepi.data import _limits, read_series, read_table
from fracepi.errors import DataError, FracepiWarning

TEXT = b"date,cases\n2020-03-01,5\n2020-03-02,8\n"
CASES = {"2020-03-01": 5, "2020-03-02": 8}
ROWS = [["date", "cases"], [dt.date(2020, 3, 1), 5], [dt.date(2020, 3, 2), 8]]
FRAME = pd.DataFrame({"date": pd.to_datetime(list(CASES)), "cases": [5, 8]})


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return file.getvalue()


def xls(rows):
    """A BIFF8 workbook of one sheet, in a compound file of one stream."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def opening(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    def cell(row, column, value):
        if isinstance(value, str):
            return record(
                0x204, struct.pack("<HHHHB", row, column, 0, len(value), 1) + value.encode("utf-16-le")
            )
        dated = isinstance(value, dt.date)
        number = (value - dt.date(1899, 12, 30)).days if dated else value
        return record(0x203, struct.pack("<HHHd", row, column, dated, number))

    head = opening(5) + b"".join(record(0xE0, struct.pack("<HH16x", 0, form)) for form in (0, 14))
    head += record(0x85, struct.pack("<IHBB", len(head) + 18, 0, 1, 1) + b"a\0") + record(0xA)
    cells = b"".join(cell(r, c, value) for r, row in enumerate(rows) for c, value in enumerate(row))
    stream = (head + opening(16) + cells + record(0xA)).ljust(4096, b"\0")

    def entry(name, kind, child, start, size):
        return struct.pack(
            "<64sHBBiii36xiQ",
            name.encode("utf-16-le"),
            2 * len(name) + 2,
            kind,
            1,
            -1,
            -1,
            child,
            start,
            size,
        )

    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x10i", 62, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    table = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return header.ljust(512, b"\xff") + table.ljust(512, b"\xff") + directory.ljust(512, b"\0") + stream


def test_each_kind_of_workbook_is_read(pairs, xlsx, ods):
    assert pairs(xlsx({"a": ROWS})) == pairs(ods(ROWS)) == pairs(xls(ROWS)) == CASES


def test_only_sheet_with_counts_is_found(pairs, xlsx):
    notes = [["About this file"], ["Published", dt.date(2021, 1, 1)], ["Version", 2]]
    assert pairs(xlsx({"Notes": notes, "Empty": [], "Old": ROWS, "Data": ROWS}, hidden=["Old"])) == CASES


def test_several_sheets_with_counts_need_a_choice(pairs, refusal, xlsx):
    book = xlsx({"First wave": [["day", "cases"], [1, 1], [2, 2]], "Second": ROWS})
    assert "`First wave`, `Second`. Choose one, as in `--sheet 'First wave'`" in refusal(book, "cases")
    assert pairs(book, sheet=" second") == pairs(book, sheet=2) == CASES
    assert "Did you mean `Second`?" in refusal(book, sheet="Secnd")


def test_sheet_with_ambiguous_dates_is_not_passed_over(refusal, xlsx):
    book = xlsx({"Typed": [["date", "cases"], ["01/03/2020", 1], ["02/03/2020", 2]], "Real": ROWS})
    assert "`Typed`, `Real`" in refusal(book)


def test_sheet_rows_are_numbered_as_the_spreadsheet_does(refusal, xlsx):
    rows = [[], [], *([None, *row] for row in [*ROWS, [dt.date(2020, 3, 3), "many"]])]
    assert "row 6, column `cases`" in refusal(xlsx({"a": rows}))


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"a/b.csv": data})]
)
def test_packed_file_is_read(pairs, refusal, pack):
    assert pairs(pack(TEXT)) == CASES
    assert "cut off" in refusal(pack(TEXT)[:-12])


def test_file_in_an_archive_is_chosen_like_a_sheet(pairs, refusal):
    assert pairs(zipped({"README": "Some words.", "cases.csv": TEXT})) == CASES
    archive = zipped({"a.csv": TEXT.replace(b",5", b",6"), "b.csv": TEXT})
    assert "--sheet a.csv" in refusal(archive)
    assert pairs(archive, sheet="b.csv") == CASES


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table"])
@pytest.mark.parametrize("dates", ["iso", "epoch"])
def test_json_as_pandas_writes_it(pairs, orient, dates):
    frame = FRAME if dates == "iso" else FRAME.assign(date=[1583020800000, 1583107200000])
    assert pairs(frame.to_json(orient=orient, date_format="iso")) == CASES


@pytest.mark.parametrize(
    "text",
    [
        '{"date": "2020-03-01", "cases": 5}\n{"cases": 8, "date": "2020-03-02"}\n',
        '{"date": ["2020-03-01", "2020-03-02"], "cases": [5, 8]}',
        '[["date", "cases"], ["2020-03-01", 5], ["2020-03-02", 8]]',
        json.dumps(CASES),
        f"```json\n{json.dumps(CASES)}\n```\n",
    ],
)
def test_other_json_shapes(pairs, text):
    assert pairs(text) == CASES


def test_absent_key_is_a_missing_value(pairs):
    assert pairs('[{"t": 1, "n": 5}, {"t": 2}, {"t": 3, "n": null}, {"t": 4, "n": 0}]') == {
        1: 5,
        2: None,
        3: None,
        4: 0,
    }


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.iloc[::-1],
        FRAME.set_index("date"),
        FRAME.set_index("date")["cases"].rename_axis(None),
        FRAME.set_index("date").to_period("D"),
        FRAME.set_index("date").tz_localize("Asia/Tokyo"),
        FRAME.astype(str),
        FRAME.astype({"cases": "Int64"}).assign(tags=[["a"], ["b"]]),
        FRAME.assign(date=FRAME["date"].dt.date),
        FRAME.set_index("date").T,
    ],
)
def test_data_frame_is_read(pairs, frame):
    assert pairs(frame) == CASES


def test_frame_keeps_missing_values_and_plain_times(pairs):
    assert pairs(pd.DataFrame({"t": [0.5, 1.5, 2.5], "I": pd.array([1, None, 3], "Int64")})) == {
        0.5: 1,
        1.5: None,
        2.5: 3,
    }
    assert pairs(pd.Series([3, 8, 26])) == {0: 3, 1: 8, 2: 26}


def test_checksum_follows_the_content(read):
    assert read(TEXT).checksum == hashlib.sha256(TEXT).hexdigest()
    assert read(FRAME).checksum == read(FRAME.copy()).checksum != read(FRAME.assign(cases=[5, 9])).checksum


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        *(
            (name, "día,número de casos")
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        ("cp1252", "jour,décès à l’hôpital"),
        ("cp850", "Tag,Fälle in Köln"),
        ("mac-roman", "jour,décès"),
        ("cp1250", "den,počet nakažených"),
        ("cp1254", "gün,vaka sayısı"),
        ("cp1251", "day,Число заболевших"),
        ("cp932", "day,陽性者数"),
        ("cp932", "day,感染者"),
        ("euc_jp", "日付,陽性者数"),
        ("cp949", "day,신규 확진자"),
        ("gbk", "day,新增确诊病例"),
        ("big5", "日期,確定病例數"),
    ],
)
def test_encoding_is_found_from_a_short_header(encoding, header):
    assert read_table(f"{header}\n1,5\n2,8\n".encode(encoding)).columns == tuple(header.split(","))


def test_stray_byte_does_not_spoil_utf8(pairs):
    data = "day,área,cases\n1,Liège,5\n".encode() + "2,Liège,8\n".encode("cp1252")
    assert pairs(data, where={"área": "Liège"}) == {1: 5, 2: 8}


def test_encoding_and_separator_can_be_given(pairs, refusal):
    assert pairs("day~Случаи\n1~5\n2~8\n".encode("koi8-r"), "случаи", encoding="KOI8-R", separator="~") == {
        1: 5,
        2: 8,
    }
    assert "not valid utf-8" in refusal("day,décès\n1,5\n".encode("cp1252"), encoding="utf8")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        (b"date,cases\n", "no rows of data"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"%PDF-1.7", "a PDF"),
        (random.Random(0).randbytes(5000), "not text"),
        (b'[{"date": "2020-03-01", "cases"', "not valid JSON"),
        (b'{"error": "not found"}', "no table"),
        (b"[" * 100_000, "nested too deeply"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (zipped({"xl/workbook.xml": "<"}), "damaged"),
        (gzip.compress(gzip.compress(TEXT)), "archive inside"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_file_is_explained(refusal, content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize(
    "option",
    [{"weeks": "lunar"}, {"decimal": ";"}, {"encoding": "rot13"}, {"separator": "ab"}, {"header": -1}, {"header": 9},
     {"date_format": "soon"}, {"date_format": "%Q"}, {"sheet": "a"}, {"time": "when"}],
)  # fmt: skip
def test_bad_option_is_named(option):
    with pytest.raises(DataError, match="--" + next(iter(option)).replace("_", "-")):
        read_series(TEXT, **option)


def test_file_over_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**9 + 1)
    with pytest.raises(DataError, match="too large: the limit is 1 GB"):
        read_series(path)


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"xl/workbook.xml": data})]
)
def test_limit_also_holds_once_unpacked(refusal, monkeypatch, pack):
    monkeypatch.setattr(_limits, "MOST_BYTES", 10_000)
    assert "too large once unpacked" in refusal(pack(TEXT * 1000))


def test_sheet_with_a_far_stray_cell_is_refused(refusal):
    sheet = '<c r="A1"><v>1</v></c><c r="XFD1048576"><v>1</v></c>'
    assert "16384 columns" in refusal(zipped({"xl/workbook.xml": "", "xl/worksheets/sheet1.xml": sheet}))


def test_paths(tmp_path):
    (tmp_path / "cases.csv").write_bytes(TEXT)
    assert len(read_series("cases.csv", folder=tmp_path)) == 2
    with pytest.raises(DataError, match=r"no such file.*Did you mean `cases\.csv`"):
        read_series(tmp_path / "case.csv")
    with pytest.raises(DataError, match="Name a file in it"):
        read_series(tmp_path)


def test_table_describes_itself_and_gives_several_series():
    text = b"year,week,area,cases,deaths,note\n2020,1,A,5,0,\n2020,1,B,6,1,\n2020,2,A,8,2,\n"
    with pytest.warns(FracepiWarning, match="ISO"):
        table = read_table(text, name="upload.csv")
    described = table.to_dict()
    assert [column["holds"] for column in described["columns"]] == [
        "time",
        "time",
        "text",
        "numbers",
        "numbers",
        "nothing",
    ]
    assert described["filters"] == {"area": ["A", "B"]} == {"area": table.choices("AREA")}
    assert (table.source, table.value_columns, table.wide) == ("upload.csv", ("cases", "deaths"), False)
    assert [table.series(name, where={"area": "A"}).values.tolist() for name in table.value_columns] == [
        [5, 8],
        [0, 2],
    ]


def test_series_is_a_result(read):
    series = pickle.loads(pickle.dumps(read(TEXT)))
    assert series.to_frame().to_dict("list") == FRAME.to_dict("list")
    assert series.plot().axes[0].lines[0].get_ydata().tolist() == [5, 8]


def test_damaged_files_never_crash_the_reader(read):
    rng = random.Random(1)
    samples = [
        TEXT * 2,
        b"a;1/22/20;1/23/20;1/24/20\nx;1;2,5;3\n",
        b"year week n\n2014 53 1\n2015  1 2\n",
        b'[{"t": 1, "n": 2}]',
    ]
    marks = [b",", b";", b"\n", b'"', b" ", b"#", b"-", b"\0", b"\xe9", b"99999", b"", b"\t", b"."]
    outcomes = set()
    for _ in range(400):
        data = bytearray(rng.choice(samples))
        for _ in range(rng.randrange(1, 6)):
            start = rng.randrange(len(data) + 1)
            data[start : start + rng.choice([0, 1, 1, 8])] = rng.choice(marks)
        try:
            series = read(bytes(data), sum=True)
        except DataError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert (series.t[1:] > series.t[:-1]).all()
    assert outcomes == {"read", "refused"}
