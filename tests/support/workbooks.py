"""Workbooks, from rows of Python values by sheet. A sheet whose name starts with `_` is hidden."""

import io
import zipfile
from datetime import date, time, timedelta
from xml.sax.saxutils import escape

import openpyxl

ODS = "application/vnd.oasis.opendocument.spreadsheet"
_SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text", "style")
)
_HIDDEN = (
    '<office:automatic-styles><style:style style:name="hidden" style:family="table">'
    '<style:table-properties table:display="false"/></style:style></office:automatic-styles>'
)


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name.startswith("_") else "visible"
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(**sheets):
    return ods_of(ods_xml(**sheets))


def ods_xml(**sheets):
    tables = "".join(
        f'<table:table table:name="{name}" table:style-name="{"hidden" * name.startswith("_")}">'
        + "".join(
            f"<table:table-row>{''.join(map(_cell, row or [None]))}</table:table-row>"
            for row in rows
        )
        + "</table:table>"
        for name, rows in sheets.items()
    )
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    return f"<office:document-content {_SPACES}>{_HIDDEN}{body}</office:document-content>"


def ods_of(content):
    return zipped({"mimetype": ODS, "META-INF/manifest.xml": "<a/>", "content.xml": content})


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def _cell(value):
    if value is None:
        return "<table:table-cell/>"
    kind, holds = "float", f'office:value="{value}"'
    if isinstance(value, str):
        kind, holds = "string", ""
    elif isinstance(value, date):
        kind, holds = "date", f'office:date-value="{value.isoformat()}"'
    elif isinstance(value, time):
        kind, holds = "time", f'office:time-value="PT{value:%HH%MM%SS}"'
    elif isinstance(value, timedelta):
        hours, seconds = divmod(int(value.total_seconds()), 3600)
        kind, holds = "time", f'office:time-value="PT{hours:02}H{seconds // 60:02}M00S"'
    lines = "".join(f"<text:p>{escape(line)}</text:p>" for line in str(value).split("\n"))
    return f'<table:table-cell office:value-type="{kind}" {holds}>{lines}</table:table-cell>'
