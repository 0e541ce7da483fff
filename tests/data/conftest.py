import io
import warnings
import zipfile
from xml.sax.saxutils import escape

import pytest

from fracepi.data import read_series
from fracepi.errors import DataError, FracepiWarning


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


@pytest.fixture
def read():
    """`read_series` on text, bytes or a DataFrame. Warnings are left on the result."""

    def run(content, column=None, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", FracepiWarning)
            return read_series(as_bytes(content), column, name="cases.csv", **options)

    return run


@pytest.fixture
def pairs(read):
    """The series as {time: value}, with None where it is missing."""

    def run(content, column=None, **options):
        result = read(content, column, **options).to_dict()
        return dict(zip(result["t"], result["values"], strict=True))

    return run


@pytest.fixture
def refusal(read):
    """The message with which the reader stops."""

    def run(content, column=None, **options):
        with pytest.raises(DataError) as caught:
            read(content, column, **options)
        assert str(caught.value).startswith("cases.csv: ")
        return str(caught.value)

    return run


@pytest.fixture
def xlsx():
    def write(sheets, *, merge=(), hidden=()):
        from openpyxl import Workbook

        book = Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name in hidden else "visible"
            for row in rows:
                sheet.append(row)
            for cells in merge:
                sheet.merge_cells(cells)
        book.save(file := io.BytesIO())
        return file.getvalue()

    return write


@pytest.fixture
def ods():
    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{escape(value)}</text:p></table:table-cell>'
        if hasattr(value, "isoformat"):
            return f'<table:table-cell office:value-type="date" office:date-value="{value.isoformat()}"/>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    def write(rows):
        spaces = " ".join(
            f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
            for name in ("office", "table", "text")
        )
        body = "".join(
            f"<table:table-row>{''.join(map(cell, row or [None]))}</table:table-row>" for row in rows
        )
        with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            archive.writestr("META-INF/manifest.xml", "<manifest/>")
            archive.writestr(
                "content.xml",
                f"<office:document-content {spaces}><office:body><office:spreadsheet>"
                f'<table:table table:name="Counts">{body}</table:table>'
                "</office:spreadsheet></office:body></office:document-content>",
            )
        return file.getvalue()

    return write
