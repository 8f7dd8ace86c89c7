"""Small tables and files for the readers' tests."""

import io

import numpy as np
import openpyxl

import degjax as dj

HEADER = "unit,time,value\n"


def read(text, **options):
    return dj.read(io.BytesIO(text) if isinstance(text, bytes) else io.StringIO(text), **options)


def rows(data, *stresses):
    """The readings as tuples, with None for an empty one."""
    values = [None if np.isnan(value) else value for value in data.value.tolist()]
    columns = [data.column(name).tolist() for name in stresses]
    return list(zip(data.units[data.unit_index].tolist(), data.time.tolist(), values, *columns, strict=True))


def workbook(edit=None, **sheets):
    """The bytes of a workbook with the given rows in each sheet; `edit` may change it before it is saved."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    if edit:
        edit(book)
    book.save(saved := io.BytesIO())
    return saved.getvalue()
