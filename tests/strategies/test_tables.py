"""Tables are read as people save them, from text, workbooks and DataFrames. Anything ambiguous is refused."""

import io

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios
from adaptive import InputError, Table
from strategies import read_table

VOLES = scenarios.get("kaitala-2a")
CLEAN = "X,f0,f1\n0,0.85,0\n150.5,0.3,0\n1250,1,0.275\n"
ROWS = [(0, 0.85, 0), (150.5, 0.3, 0), (1250, 1, 0.275)]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows code page": ("Ylönen’s voles, 1997\n\n" + SEMICOLONS).encode("cp1252"),
    "decimal commas": SEMICOLONS.encode(),
    "thousands": ("sep=;\n" + SEMICOLONS.replace("1250", "1.250")).encode(),
    "quoted thousands": CLEAN.replace("1250", '"1,250"').encode(),
    "header case, spaces and units": CLEAN.replace("X,f0,f1", " x (per ha), F0 ,f 1").encode(),
    "blank and unsorted rows": b"f1,X,f0,\n\n0.275,1250,1,\n,,,\n0,0,85%,\n0,150.5,.3,\n0,0,0.85,\n",
    "a title that names columns": ("X and f0\n# a comment\n" + CLEAN + "Source: my notes\n").encode(),
    "row names and notes": b'"","X","f0","f1","note"\n"1",0,0.85,0,low\n"2",150.5,0.3,0,\n"3",1250,1,0.275,high\n',
    "spaces": CLEAN.replace(",", "   ").encode(),
    "a row of units": CLEAN.replace("f1\n", "f1\n1/ha,,-\n").encode(),
    "percent in a row of units": b"X;f0;f1\n(per ha);%;[%]\n0;85;0\n150,5;30;0\n1250;100;27,5\n",
    "units in a comment": b"X,f0,f1\n# ha,%,%\n0,85,0\n150.5,30,0\n1250,100,27.5\n",
    "write.table": b'"X" "f0" "f1"\n"1" 0 0.85 0\n"2" 150.5 0.3 0\n"3" 1250 1 0.275\n',
    "write.table of some rows": b'"X","f0","f1","note"\n"7",0,0.85,0,"a"\n"2",150.5,0.3,0,"b"\n"9",1250,1,0.275,"c"\n',
    "write.table with commas": b'"X"\t"f0"\t"f1"\n"a b"\t0\t0,85\t0\n"c"\t150,5\t0,3\t0\n"d"\t1250\t1\t0,275\n',
    "all quoted, with notes": b'"X","f0","f1"\n"0","0.85","0","a"\n"150.5","0.3","0","b"\n"1250","1","0.275","c"\n',
    "old line ends": CLEAN.replace("\n", "\r").encode(),
}


def read(here, content, scenario=VOLES):
    """Save these bytes as a file, and read it as a table."""
    (here / "rule.csv").write_bytes(content)
    return read_table("rule.csv", scenario)


def rows_of(table):
    """Return a table's rows as sorted tuples (X, f0, f1)."""
    columns = table.columns
    return sorted(zip(columns["X"], columns["f0"], columns["f1"], strict=True))


@pytest.mark.quick
@pytest.mark.parametrize("name", SAVED)
def test_as_people_save_it(name, here):
    assert rows_of(read(here, SAVED[name])) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.3", ""), "line 3: the cell for f0 is empty"),
        (CLEAN + "150.5,0.4,0\n", "line 5: X = 150.5 is also on line 3"),
        (CLEAN.replace("150.5", "#N/A"), "line 3: X is '#N/A'"),
        (CLEAN.replace("0.3", "NaN"), "line 3: f0 is 'NaN'"),
        (CLEAN.replace("0.3", "1.3"), r"line 3: f0 must be in \[0, 1\]"),
        (CLEAN.replace("0.3", "0,3"), "line 3: the row has more cells"),
        ("X;f0;f1\n1.250;1;0\n5;0;0\n", "line 2: X is '1.250', which could mean 1250"),
        (CLEAN.replace("0,0.85,0", "NA,NA,NA"), "line 2: X is 'NA'"),
        (CLEAN.replace("0,0.85,0", "low,0.85,0"), "line 2: X is 'low'"),
        ("X f0 f1\nha %\n0 1 1\n", "line 2: the units can't be matched"),
        ("X f0 f1\n5 0 1 1\n9 7 0 0\n", "line 2: the row has more cells"),
        (CLEAN.replace("f0", "fo"), "line 1: .* Did you mean 'f0'"),
        (CLEAN.replace("f1", "f0"), "two columns for f0"),
        (CLEAN.partition("\n")[2], "no header row"),
        ("PK\x03\x04", "Save it as CSV"),
        ("X,f0,f1\n" + "1,0,0\n" * 150_000, "limit on table rows"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_is_ambiguous(content, message, here):
    with pytest.raises(InputError, match=message):
        read(here, content.encode())


@pytest.mark.parametrize(
    "heading", ["f1 (%)", "f1[%]", "f1 %", "F1%", "% f1", "f1 (％)", "f1 (% of females)", "f1 (per cent)", "f1_pct"]
)
@pytest.mark.filterwarnings("error")
def test_a_percent_sign_in_a_heading_applies_to_its_column(heading, here):
    columns = read(here, f"X,f0,{heading}\n0,0.85,0.9\n150,0.3,27.5%\n200,1,100\n".encode()).columns
    assert (columns["f0"].tolist(), columns["f1"].tolist()) == ([0.85, 0.3, 1], [0.009, 0.275, 1])


@pytest.mark.parametrize(
    ("header", "message", "read_as"),
    [
        ("X (%),f0,f1", "read as shares", 0.5),
        ("X (‰),f0,f1", "50 is 0.05", 0.05),
        ("X (thousands),f0,f1", "unit is not applied", 50),
        ("X (log10),f0,f1", "unit is not applied", 50),
        ("X,f0,f1,year", "'year' is neither a cue nor an action", 50),
    ],
)
def test_a_doubtful_heading_is_named(header, message, read_as, here):
    row = "50,1,0,1997" if "year" in header else "50,1,0"
    with pytest.warns(UserWarning, match=message):
        assert read(here, f"{header}\n{row}\n".encode()).columns["X"].tolist() == [read_as]


def test_row_names_without_quotes_are_announced(here):
    with pytest.warns(UserWarning, match="taken for a row name"):
        assert rows_of(read(here, b"X f0 f1\n1 0 0.85 0\n2 150.5 0.3 0\n3 1250 1 0.275\n")) == ROWS


def workbook(path, **sheets):
    """Save a workbook with a sheet of prose and then these sheets. Rows start in column B, and C shows per cent."""
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Collected in 1997; f0 is the share of young"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None, *row])
        for cell in sheet["C"]:
            cell.number_format = "0%"
    book.save(path)


def test_a_workbook(cli, here):
    rows = [["My voles"], [], ["X", "f0 (%)", "f1"], ["per ha", None, "%"], [0, 0.85, 0], [150.5, 0.3, "0"]]
    workbook("one.xlsx", rule=[*rows, [1250, 1, 27.5], ["Source: my notes"]])
    assert rows_of(read_table("one.xlsx", VOLES)) == ROWS
    workbook("two.xlsx", north=[*rows, [1.234, 1, None]], south=[*rows[:4], [1.234, 1, 0]])
    with pytest.raises(InputError, match="several sheets: north, south"):
        read_table("two.xlsx", VOLES)
    with pytest.raises(InputError, match="sheet north, row 7: the cell for f1 is empty"):
        read_table("two.xlsx", VOLES, sheet="north")
    mutants = ("--mutant", "two.xlsx:south", "--mutant", "f0=1,f1=0")
    invasions = cli("invade", "kaitala-4a", *mutants, "--json", "--out", "saved", "--format", "svg").data["invasions"]
    assert invasions[0]["exponent"] == approx(invasions[1]["exponent"])
    assert (here / "saved" / "inputs" / "two.xlsx").read_bytes() == (here / "two.xlsx").read_bytes()
    (here / "broken.xlsx").write_text(CLEAN)
    with pytest.raises(InputError, match="can't be read as a workbook"):
        read_table("broken.xlsx", VOLES)


def test_a_dataframe_is_a_table_wherever_a_strategy_goes():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(ROWS, columns=["X", "f0", "f1"])
    with_units = "X,f0,f1,note\nper ha,,%,\n0,0.85,0,a\n150.5,0.3,0,\n1250,1,27.5,c\n"
    units_as_a_row = pd.read_csv(io.StringIO(with_units), header=0)
    units_in_the_header = pd.read_csv(io.StringIO(with_units), header=[0, 1])
    forms = [frame, frame.set_index("X"), units_as_a_row, units_in_the_header]
    assert [rows_of(read_table(form, VOLES)) for form in forms] == [ROWS] * 4
    cycling = scenarios.get("kaitala-4a")
    expected = adaptive.invade(cycling, Table(frame.to_dict("list")), starts=1)[0].exponent
    assert adaptive.invade(cycling, frame, starts=1)[0].exponent == expected
    others = adaptive.invade(cycling, [*forms, Table(frame.set_index("X"))], starts=1)
    assert [invasion.exponent for invasion in others] == [expected] * 5
    with pytest.raises(InputError, match="DataFrame, row 1: the cell for f0 is empty"):
        adaptive.simulate(VOLES, resident=frame.replace(0.3, np.nan))


def test_an_action_that_the_model_counts_in_percent(here):
    class Effort(adaptive.Map):
        actions = {"effort": (0, 100)}

        def growth(self, action, community):
            return 1.0

    with pytest.warns(UserWarning, match="read as it stands"):
        assert read(here, b"N,effort (%)\n1,50\n", Effort()).columns["effort"].tolist() == [50]
