"""No row is dropped, and no unit ignored, without a word; and workbooks."""

import datetime
import io
from decimal import Decimal
from pathlib import Path

import pytest

from discopt import DiscoptError
from tests.cli.test_items import BODY, HEADER, read


@pytest.mark.parametrize(
    ("content", "names", "note"),
    [
        (
            HEADER + "a,1,2\nb,3,4\nName,Value,Weight,Note\nc,5,6,old\n",
            ["a", "b", "c"],
            "4 left out: the header",
        ),
        ("Trip\nlimit,3\n" + HEADER + "a,1,2\n", ["a"], "lines 1, 2 left out: above the header"),
        (HEADER + "a,1,900 g\n", ["a"], "counted in 'g'"),
        (HEADER + "a,1,1\n# b,2,2\n", ["a", "# b"], "'# b' was taken as an item"),
        (HEADER + "a,$5k,1\n", ["a"], "counted in '$k'"),
        (HEADER + "a,1,1.250\n", ["a"], "--decimal comma"),
        (HEADER + "Total station,9,4\nb,1,1\n", ["Total station", "b"], "taken as an item"),
        (HEADER + "a,1,1\nb,2,2\nDim sum,4,5\n", ["a", "b", "Dim sum"], "taken as an item"),
        (HEADER + "a,5,1\nb,9,3\nAll items,14,4\n", ["a", "b"], "sums up the rows above"),
        (HEADER + '"a,5,1\nb",9,3\n', ["a,5,1 b"], "a quoted cell runs on"),
        ("name,price per kg,weight\na,1,2\n", ["a"], "not as a rate"),
        ("name,value,weight,unit\na,1,2,kg\n", ["a"], "units in 'unit' were not used"),
        ("name,value,weight (kilograms)\na,1,2 kg\nb,1,3\nc,1,1 kgs\n", ["a", "b", "c"], None),
        (HEADER + "cafe\u0301,\uff11\uff0e\uff15,2\n", ["café"], None),
        ("name,value (USD),weight\na,$1,2\n", ["a"], None),
        ("Product,Value,Weight\n00123,5,2\n00456,7,3\n", ["00123", "00456"], None),
        ("SKU,Kind,Value,Weight\n11,tool,5,2\n12,tool,7,3\n", ["11", "12"], None),
    ],
)
def test_what_is_read_and_what_is_said(content, names, note):
    items = read(content)
    assert items.names == names
    assert note in " ".join(items.notes) if note else not items.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "a,1,2\nname,weight,value\nb,3,4\n", ":3: this header differs"),
        ("name,value,weight (kg)\na,1,2\nname,value,weight (g)\nb,3,400\n", ":3: this header differs"),
        ("a,1,2\n" + HEADER + "b,3,4\n", ":1: this looks like an item"),
        ("name,value,Weight (kg)\na,1,900 g\nb,1,600 g\n", ":2: '900 g' is not in the unit"),
        ("name,value,weight_lb\na,1,9 kg\n", ":2: '9 kg' is not in the unit"),
        (HEADER + ",EUR,kg\na,1,900 g\n", ":3: '900 g' is not in the unit"),
        ("name,value ($),weight\na,€1,9\n", ":2: '€1' is not in the unit"),
        ("name,value,weight,unit\na,1,2,kg\nb,1,500,g\n", ":3: 'unit' mixes units"),
        (HEADER + "a,$5k,1\nb,500,1\n", ":3: 'value' mixes units"),
        (HEADER + "a,50¢,1\nb,9,1\n", ":3: 'value' mixes units"),
        (HEADER + "a,1,2½\nb,1,1½\n", ":2: 'weight' holds '2½'"),
        (HEADER + "a,1,10²\n", ":2: 'weight' holds '10²'"),
        (HEADER + "a,1.200 €,5\nb,950 €,5\n", ":2: '1.200 €' .*--decimal"),
        (HEADER + "a,1.200 zł,5\nb,950 zł,5\n", ":2: '1.200 zł' .*--decimal"),
        ("name,value (€),weight\na,1.200,5\n", ":2: '1.200' .*--decimal"),
        (HEADER + BODY + "Total (selected),1280,3.5\n", r":5: 'Total \(selected\)' does not add up"),
        (HEADER + BODY + "Packed total,1280,3.5\n", ":5: 'Packed total' does not add up"),
        (HEADER + BODY + "Total in my bag,1280,3.5\n", ":5: 'Total in my bag' does not add up"),
    ],
)
def test_doubt_is_named(content, message):
    with pytest.raises(DiscoptError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("cell", "value"),
    [("12,-", 12), ("1.200,-", 1200), ("Fr. 12.\N{EN DASH}", 12), ("-12,-", -12), ("12,50-", -12.5)],
)
def test_a_dash_for_no_cents_is_no_minus(cell, value):
    assert read(f"name;value;weight\na;{cell};1\n").value.numbers.values == [value]


def test_a_capacity_is_in_the_unit_of_the_cells():
    assert read("name,value,weight (kg)\na,1,2\n", ["3 kilos"]).capacities == [3]
    assert read(HEADER + ",EUR,kg\na,1,2\n", ["3kg"]).capacities == [3]
    with pytest.raises(DiscoptError, match="'kg'"):
        read(HEADER + "a,1,900 g\n", ["3kg"])


def workbook(edit=lambda book: None):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (
        [],
        ["Trip"],
        ["Item", "Value", "Weight"],
        ["tent", 190, 2.125],
        ["007", "90", 0.1 + 0.2 + 0.5],
    ):
        book.active.append(row)
    edit(book)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_workbook(run):
    def more(book):
        book.create_sheet("Notes", 0).append(["Prices of", 2024])
        other = book.create_sheet("Winter")
        other.append(["name", "value", "weight"])
        other.append(["skis", 7, 3])
        other["C2"].number_format = '0 "lb"'

    Path("a.xlsx").write_bytes(workbook(more))
    ran = run("knapsack a.xlsx --capacity 2.925 --decimal point --json")
    assert (ran.json["objective"], ran.json["solution"]) == (280, {"tent": 1, "007": 1})
    assert "--sheet chooses 'Notes', 'Winter'" in ran.err and "'lb'" in ran.err
    assert run("knapsack a.xlsx --capacity 3 --decimal comma --json").json["objective"] == 280
    assert run("knapsack a.xlsx --capacity 3 --sheet winter --json").json["objective"] == Decimal(7)
    assert run("knapsack a.xlsx --capacity 3 --sheet 4").refused("'Sheet', 'Winter'")


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("C4", "=1+1", "a.xlsx:4: 'Weight' is empty, an error, or a formula"),
        ("C5", datetime.date(2020, 2, 1), "a.xlsx:5: 'Weight' holds '2020-02-01"),
        ("B5", True, "a.xlsx:5: 'Value' holds 'True'"),
        ("XFD1048576", 1, "spans more than"),
    ],
)
def test_a_bad_workbook(run, cell, value, message):
    Path("a.xlsx").write_bytes(workbook(lambda book: book.active.__setitem__(cell, value)))
    assert run("knapsack a.xlsx --capacity 3").refused(message)


def test_a_cut_off_workbook(run):
    Path("a.xlsx").write_bytes(workbook()[:-100])
    assert run("knapsack a.xlsx --capacity 3").refused("damaged or cut off")


def test_hidden_rows_and_uncalculated_formulas_get_a_note(run):
    def edit(book):
        book.active.row_dimensions[4].hidden = True
        book.active.append([None, "=B4*2", "=C4*2"])

    Path("a.xlsx").write_bytes(workbook(edit))
    ran = run("knapsack a.xlsx --capacity 3 --json")
    assert ran.json["objective"] == 280 and "hidden" in ran.err and "formulas without" in ran.err
