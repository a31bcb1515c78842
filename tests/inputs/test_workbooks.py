import datetime as dt
import io
import zipfile

import openpyxl
import pytest

from clustering import InputError, Job
from clustering.stages.inspect import inspect
from tests.inputs.test_text import read

TABLE = [["user_id", "paid"], [1001, 1.234], [1002, 839]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_sheet_is_read_by_the_rules_of_text_files():
    rows = [
        [],
        [None, "Accounts, March"],
        [None, "user_id", "paid\nin all", "stay", "since", "ok", "zip"],
        [None, None, "dollars", "time"],
        [None, 1001, 1.234, dt.timedelta(days=1, seconds=5), dt.date(2026, 1, 31), True, "007"],
        [],
        [None, 1002, 839, "n/a", dt.date(2026, 2, 1), False, "123"],
        [None, "Total", 840.234],
    ]
    found, warnings = read(workbook(one=rows), "book.xlsx")
    assert found.fillna(0).to_dict("list") == {
        "user_id": [1001, 1002],
        "paid in all": [1.234, 839],
        "stay": [86405, 0],
        "since": ["2026-01-31", "2026-02-01"],
        "ok": [True, False],
        "zip": ["007", "123"],
    }
    for said in ("line 3 as the top", "line 4 as more of the header", "1 empty rows", "the total"):
        assert sum(said in warning and "book.xlsx" in warning for warning in warnings) == 1


def test_a_number_typed_as_text_does_not_borrow_the_sheets_decimal_point():
    book = workbook(one=[["a", "kilos", "mixed"], [1.5, "6,096", 1.234], [2, "1,939", "2,5"]])
    found, warnings = read(book, "book.xlsx")
    assert found.kilos.tolist() == ["6,096", "1,939"]
    assert "decimals or thousands" in warnings[0] and '"mixed" is skipped' in warnings[1]
    assert read(book, "book.xlsx", decimal=",")[0].to_dict("list") == {
        "a": [1.5, 2],
        "kilos": [6.096, 1.939],
        "mixed": [1.234, 2.5],
    }


def test_hours_beyond_a_day_are_durations_in_a_format_for_times_too():
    book = openpyxl.Workbook()
    book.active.append(["worked"])
    for row, hours in enumerate([12.5, 24, 25.25, 24 * 70 + 1], 2):
        book.active.cell(row, 1, hours / 24).number_format = "h:mm:ss"
    book.save(file := io.BytesIO())
    found, [note] = read(file.getvalue(), "book.xlsx")
    assert ((found.worked / 3600).tolist(), "durations" in note) == ([12.5, 24, 25.25, 1681], True)


def test_percent_cells_are_found_in_their_own_sheet_and_column():
    book = openpyxl.Workbook()
    sheet = book.create_sheet("data")
    for column, shown in enumerate(["0%", '0.0"%"', "0.0%;[Red]-0.0%", "General"], 3):
        sheet.cell(2, column, f"c{column}")
        for row in (3, 4):
            sheet.cell(row, column, row / 8).number_format = shown
    book.save("book.xlsx")
    with zipfile.ZipFile("book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        cell = '<table:table-cell office:value-type="{}" office:value="{}"/>'.format
        rows = "".join(
            f"<table:table-row>{(cell('percentage', x) + cell('float', x)) * 2}</table:table-row>"
            for x in (0.25, 0.5)
        )
        spaces = 'xmlns:table="table" xmlns:office="office"'
        archive.writestr(
            "content.xml", f'<table:table {spaces} table:name="a">{rows}</table:table>'
        )
    for name in ("book.xlsx", "book.ods"):
        columns = inspect(Job(data=name))["columns"]
        assert ["percent" in column["reason"] for column in columns] == [True, False] * 2


def test_the_only_sheet_with_a_table_needs_no_name():
    book = workbook(notes=[["Read me"], ["first"]], empty=[], hidden=TABLE[:2], data=TABLE)
    found, [note] = read(book, "book.xlsx")
    assert (found.paid.tolist(), '"notes", "hidden"' in note) == ([1.234, 839], True)
    assert len(read(book, "book.xlsx", sheet="Hidden")[0]) == 1


def open_document(last_row):
    """An .ods file of two rows, a gap of 30,000, and perhaps a value in a `last_row`."""
    one = '<table:table-cell office:value-type="float" office:value="1.5"/>'
    gap = '<table:table-cell table:number-columns-repeated="999"/>'
    rows = [(1, one), (1, one.replace("1.5", "2")), (30_000, gap), (1, gap + one * last_row)]
    table = "".join(
        f'<table:table-row table:number-rows-repeated="{n}">{cells}</table:table-row>'
        for n, cells in rows
    )
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{table}</table:table>')
    return file.getvalue()


def test_repeated_cells_of_an_open_document_count_only_up_to_its_last_value():
    assert read(open_document(last_row=False), "book.ods")[0].column_1.tolist() == [1.5, 2]
    with pytest.raises(InputError, match="30,003 rows and 1,000 columns"):
        read(open_document(last_row=True), "book.ods")


def padded(book, size):
    with (
        zipfile.ZipFile(file := io.BytesIO(book), "a", zipfile.ZIP_DEFLATED, True, 1) as archive,
        archive.open("xl/sharedStrings2.xml", "w") as member,
    ):
        for _ in range(size):
            member.write(bytes(10**6))
    return file.getvalue()


@pytest.mark.parametrize(
    ("make", "keys", "message"),
    [
        (lambda: workbook(a=TABLE, b=TABLE), {}, 'sheets "a", "b" hold tables.*--sheet'),
        (lambda: workbook(march=TABLE), {"sheet": "marc"}, 'no sheet "marc".*"march"'),
        (lambda: workbook(a=[*TABLE, [3, "lots"]]), {}, 'line 4: column "paid".*"lots"'),
        (lambda: workbook(a=[]), {}, "no rows"),
        (lambda: workbook(a=TABLE)[:-40], {}, "truncated or damaged"),
        (lambda: workbook(a=[*TABLE, *[[]] * 2000, {"XFD": 1}]), {}, "2,004 rows and 16,384 col"),
        (lambda: padded(workbook(a=TABLE), 251), {}, "expands to 251MB.*limit of 250MB"),
    ],
)
def test_what_cannot_be_read_is_named(make, keys, message):
    with pytest.raises(InputError, match=rf"book\.xlsx.*{message}"):
        read(make(), "book.xlsx", **keys)
