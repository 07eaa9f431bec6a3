"""Reading a `Record` from files and DataFrames: layouts, forms of dates, gaps, calendars, and what is refused.

The tests of what a model does with a record are in tests/core/model/test_forcing.py.
"""

import copy
import dataclasses
import datetime
import pickle

import numpy as np
import pytest
from pytest import approx

from adaptive import InputError
from adaptive.core.records.record import Record
from adaptive.core.tabular.encodings import collect_files_read
from strategies.files import load_module

CLEAN = "date,rain,temp\n2021-01-30,0.5,-3\n2021-01-31,12,1.25\n2021-02-01,0,4\n"
DATES = ("2021-01-30", "2021-01-31", "2021-02-01")
VALUES = [[0.5, -3], [12, 1.25], [0, 4]]
BOTH = ("rain", "temp")
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
# The record CLEAN, as various people and programs would save it.
SAVED = {
    "clean": CLEAN,
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows code page": ("Kilpisjärvi\n\n" + SEMICOLONS).encode("cp1252"),
    "spaces": CLEAN.replace(",", "  "),
    "spaces, and some units": CLEAN.replace("temp\n", "temp\n,mm,degC\n").replace(",", "  "),
    "numpy's header": "# " + CLEAN.replace(",", " "),
    "case and units": CLEAN.replace("date,rain,temp", "When, RAIN (mm),Temp [°C]"),
    "rows of units": CLEAN.replace("temp\n", "temp\nTS,mm,degC\n,Tot,Avg\n"),
    "station details": "rain,gauge 4\nlat,lon\n60.1,24.9\nExported,2024-05-01\n\n" + CLEAN + "# end\nSource: FMI\n",
    "unsorted, with notes": "temp,note,rain,d\n4,,0,2021-02-01\n\n-3,rain,.5,2021-01-30\n1.25,temp,12,2021-01-31\n",
    "a row twice": CLEAN + "2021-01-31,12.0,1.25\n",
    "a header twice": CLEAN.replace("2021-01-31", "date,rain,temp\n2021-01-31"),
    "totals": CLEAN + "Total,12.5,2.25\n",
    "write.table": '"date" "rain" "temp"\n"1" 2021-01-30 0.5 -3\n"2" 2021-01-31 12 1.25\n"3" 2021-02-01 0 4\n',
    "a date of download": "got," + CLEAN.replace("\n2021", "\n2024-05-01,2021"),
}


@pytest.fixture
def read(here):
    """A function that saves a text or bytes as rain.csv, and returns the record in that file."""

    def read(content, columns="rain", **options):
        (here / "rain.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return Record(here / "rain.csv", columns, **options)

    return read


def dated(dates, heading="date", values=None):
    """Return a table of dates and rain. `dates` is an iterable, or a text with | between rows. Rain counts from 0."""
    dates = dates.split("|") if isinstance(dates, str) else list(dates)
    rows = zip(dates, values or range(len(dates)), strict=True)
    return f"{heading};rain\n" + "".join(f"{date};{value}\n" for date, value in rows)


def days(first, last, step=1):
    """Return ISO dates from `first` to `last` inclusive. They are months if the two ends are."""
    return np.arange(np.datetime64(first), np.datetime64(last) + 1, step).astype(str).tolist()


@pytest.mark.quick
@pytest.mark.parametrize("name", SAVED)
def test_as_people_save_it(name, read):
    record = read(SAVED[name], BOTH)
    assert record._dates == DATES
    assert record._values.tolist() == VALUES
    assert record._times.tolist() == [0, 1, 2]
    assert record._length == 3
    assert record._year == 365.25
    assert record._years == 0
    assert record._regular is True


@pytest.mark.parametrize(
    ("heading", "dates"),
    [
        ("", "2021/1/30|2021/1/31|2021/2/1"),
        ("x", "30/01/2021|31/01/2021|01/02/2021"),
        ("x", "30.1.2021|31.1.2021|1.2.2021"),
        ("x", "01-30-2021|01-31-2021|02-01-2021"),
        ("x", "1/30/21|1/31/21|2/1/21"),
        ("x", "1/30/2021 12:00:00 AM|1/31/2021 12:00:00 AM|2/1/2021 12:00:00 AM"),
        ("x", "30 Jan 2021|Sunday, 31st January 2021|01FEB2021"),
        ("x", "Jan 30, 2021|Jan. 31, 2021|February 1, 2021"),
        ("x", "30-Jan-21|31-Jan-21|01-Feb-21"),
        ("x", "20210130|20210131|20210201"),
        ("x", "2021-01-30T00:00:00Z|2021-01-31 00:00+00:00|2021-02-01T00:00:00.000Z"),
        ("x", "2021-01-30T00:00+01:00|2021-01-31T00:00+01:00|2021-02-01T00:00+02:00"),
        ("Day;Month;Year", "30;1;2021|31;Jan;2021|1;2;2021.0"),
        ("YEAR;DOY", "2021;30|2021;31|2021;32"),
        ("year;date", "2021;2021-01-30|2021;2021-01-31|2021;2021-02-01"),
        ("y;m;d;date", "2021;1;30;20210130|2021;1;31;20210131|2021;2;1;20210201"),
        ("date;time", "2021-01-30;9:15|2021-01-31;10:00|2021-02-01;9:40"),
    ],
)
def test_forms_of_dates(heading, dates, read):
    assert read(dated(dates, heading))._dates == DATES


@pytest.mark.parametrize(
    ("heading", "dates"),
    [
        ("x", "1999-12|2000-01|2000-02"),
        ("x", "12/1999|1/2000|2/2000"),
        ("x", "Dec 1999|January 2000|2000 Feb"),
        ("x", "Dec-99|Jan-00|Feb-00"),
        ("x", "199912|200001|200002"),
        ("x", "1999-12-31|2000-01-31|2000-02-29"),
        ("x", "1999-12-16|2000-01-16|2000-02-15"),
        ("time", "1999.917|2000|2000.083"),
        ("year", "1999,92|2000,00|2000,08"),
        ("year;month", "1999;12|2000;1|2000;2"),
    ],
)
def test_months_are_equally_long(heading, dates, read):
    record = read(dated(dates, heading), unit="month")
    assert [date[:7] for date in record._dates] == ["1999-12", "2000-01", "2000-02"]
    assert record._times.tolist() == [0, 1, 2]
    assert record._length == 3
    assert record._year == 12
    assert read(dated(dates, heading))._times.tolist() == [0, 30.4375, 60.875]


@pytest.mark.parametrize(
    ("heading", "dates"),
    [
        ("year", "1999|2000|2001"),
        ("year;m", "1999;3|2000;7|2001;4"),
        ("census", "1999|2000|2001"),
        ("year", "99|00|01"),
        ("winter", "1999/00|2000/01|2001/02"),
        ("x", "01/01/1999|01/01/2000|01/01/2001"),
    ],
)
def test_years_are_equally_long(heading, dates, read):
    record = read(dated(dates, heading), unit="year")
    assert record._dates == ("1999-01-01", "2000-01-01", "2001-01-01")
    assert record._times.tolist() == [0, 1, 2]
    assert record._length == 3
    assert record._year == 1


@pytest.mark.parametrize(
    ("heading", "dates"),
    [
        ("x", "2021-03-28T01:00+01:00|2021-03-28T03:00+02:00|2021-03-28T04:00+0200"),
        ("date;time", "28.3.2021;1:00|28.3.2021;2:00|28.3.2021;3:00 am"),
        ("year;month;day;hour", "2021;3;28;1|2021;3;28;2|2021;3;28;3"),
        ("x", "202103280100|202103280200|202103280300"),
    ],
)
def test_hours(heading, dates, read):
    record = read(dated(dates, heading), unit="hour")
    assert record._times.tolist() == [0, 1, 2]
    assert record._dates[2] == "2021-03-28T03:00"
    assert record._year == 8766


@pytest.mark.quick
def test_an_ambiguous_order_is_asked_for(read):
    text = dated("01/01/2020|01/02/2020|01/03/2020")
    asked = """line 3: '01/02/2020' could be 1 February 2020 or 2 January 2020.*"day-first" or dates="month-first"""
    with pytest.raises(InputError, match=asked):
        read(text)
    assert read(text, dates="day-first")._dates[2] == "2020-03-01"
    assert read(text, dates="month-first")._dates[2] == "2020-01-03"
    assert read(dated("20-01-13|20-01-14"), dates="year-first")._dates == ("2020-01-13", "2020-01-14")


def test_a_column_of_dates_is_chosen(read):
    text = dated("01/02/2020;2020-05-01|02/02/2020;2020-05-02", "set;lifted")
    with pytest.raises(InputError, match=r"'set' or 'lifted'. Choose one, as in dates='set'"):
        read(text)
    assert read(text, dates="Lifted")._dates[0] == "2020-05-01"
    assert read(text, dates=("set", "day-first"))._dates[0] == "2020-02-01"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (dated("13/01/2020|01/14/2020"), "mixed orders: '13/01/2020' on line 2 .* '01/14/2020' on line 3"),
        (dated("2020-11-01|2020-12-01|13/01/2020|14/01/2020"), "may have swapped the day and month"),
        (dated("20-01-13|20-01-14"), 'dates="day-first" or dates="year-first"'),
        (dated("Jan-01|Jan-02|Jan-03"), "a month and a year, or a month and a day"),
        (dated(f"30 Jun {year % 100:02}" for year in range(1950, 2020)), "century"),
        (dated("44197|44198"), "line 2: .*'44197'.* serial number"),
        (dated("1|2|3", "day"), "there is no date"),
        (dated("2021-02-28|2021-02-29"), "line 3: there is no such date as '2021-02-29'"),
        (dated("2021-02-27|2021-02-28|soon"), "line 4: 'soon' is not a date"),
        (dated("2021-02-27||2021-02-28"), "line 3: the row has no date"),
        (dated("2021-02-27|2021-02-28|2021-03"), "line 4: '2021-03' has no day"),
        (dated("2021-02-27|2021-02-28|2021-02-27"), "line 4: 2021-02-27 is also on line 2, with different values"),
        (dated("1991|1993|1994|1997|1999"), "3 gaps: no row for 1992-01-01"),
        (dated("2021-02-27"), "at least two dates"),
        (dated("2021-02-27|2021-02-28|9021-03-01"), "line 4: there is a gap .* past the limit"),
        (dated(DATES, values=[1, "trace", 2]), "line 3: rain is 'trace', which is not a number"),
        (dated(DATES, values=["trace", 1, 2]), "line 2: rain is 'trace'"),
        (dated(DATES, values=[1, "1,250", 2]), "line 3: rain is '1,250', which could mean 1250"),
        (dated(DATES, values=["85%", 0.9, "80%"]), "line 3: rain is '0.9', but on line 2 it has a % sign"),
        (dated(DATES, values=["NA"] * 3), "the column for rain has no values"),
        (dated("Jan 30, 2021|Jan 31, 2021|Feb 1, 2021", values=[1, 2, ""]), "no rain for 2021-02-01"),
        (CLEAN.replace("rain", "rainfall"), "Unknown column 'rain'. Did you mean 'rainfall'"),
        (CLEAN.replace("temp", "rain (in)").replace("rain,", "rain (mm),"), "several columns for rain"),
        (CLEAN.replace("0.5", "0,5"), "line 2: the row has more cells"),
        ("date,rain,site\n2021-01-01,3,north\n2021-01-02,0,5,north\n", "line 3: the row has more cells"),
        (CLEAN.replace(",12", "").replace(",", " "), "line 3: a cell is missing"),
        (CLEAN.partition("\n")[2], "no header row"),
        ("", "no header row"),
        ("date,rain\n" + "2020-01-01,0\n" * 100_100, "limit on table rows"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_is_unclear_is_refused(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "days"}, "Did you mean 'day'"),
        ({"fill": "yes"}, "fill must be True or False"),
        ({"dates": "dayfirst"}, "Did you mean 'day-first'"),
        ({"dates": True}, "dates must be"),
        ({"columns": "Max. temp"}, "plain name"),
        ({"columns": ()}, "Give a record's columns as"),
        ({"columns": ("rain", "rain")}, "different names"),
        ({"resample": True}, "at least two whole years"),
    ],
)
def test_wrong_options(options, message, read):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)


@pytest.mark.parametrize("cell", ["", "NA", "NaN", "#N/A", "-", "-999", "-9999.0", "-99.9", "-99", "9999.9"])
def test_a_missing_value_is_a_gap(cell, read):
    text = dated(DATES, values=[1, cell, 4])
    with pytest.raises(InputError, match=r"a gap: no rain for 2021-01-31 \(line 3\).*fill=True"):
        read(text)
    assert read(text, fill=True)._values[:, 0].tolist() == [1, 1, 4]
    record = read(text, fill=True, interpolate=True)
    assert record._values[:, 0].tolist() == [1, 2.5, 4]
    assert "bridged by interpolating: no rain for 2021-01-31" in record._notes[0]


def test_nines_among_like_values_are_values(read):
    assert read(dated(DATES, values=[-99, -80, 999]))._values[:, 0].tolist() == [-99, -80, 999]


@pytest.mark.quick
def test_missing_rows_are_inserted(read):
    text = dated("2021-01-31|2021-02-28|2021-03-31|2021-06-30", values=["NA", 1, 2, 8])
    with pytest.raises(InputError, match=r"2 gaps: .* no row from 2021-04-30 to 2021-05-31 \(after line 4\)"):
        read(text)
    record = read(text, fill=True, interpolate=True, unit="month")
    assert record._times.tolist() == [0, 1, 2, 3, 4, 5]
    assert record._values[:, 0].tolist() == [1, 1, 2, 4, 6, 8]

    every_fourth_missing = [day for row, day in enumerate(days("2021-01-01", "2021-01-30")) if row % 4 != 2]
    with pytest.raises(InputError, match=r"7 gaps: .*; and 2 more"):
        read(dated(every_fourth_missing))


def test_uneven_censuses(read):
    dates = "2021-05-01|2021-05-11|2021-05-23|2021-06-01"
    record = read(dated(dates))
    assert record._times.tolist() == [0, 10, 22, 31]
    assert record._length == 41
    assert record._regular is False
    with pytest.raises(InputError, match=r"no row between 2021-06-01 and 2021-09-01 \(after line 5; over 30 days"):
        read(dated(dates + "|2021-09-01"))
    assert len(read(dated(dates + "|2021-09-01"), fill=True)._times) == 5


def test_spring_and_autumn_censuses(read):
    record = read(dated("1991;5|1991;9|1992;5|1992;9", "year;month"), unit="month")
    assert record._times.tolist() == [0, 4, 12, 16]
    assert record._length == 24
    assert record._regular is False


@pytest.mark.quick
def test_whole_years_are_counted_from_the_first_date(read):
    dates = days("2019-10-01", "2021-12-31")
    record = read(dated(dates, values=[*range(len(dates) - 1), "NA"]), resample=True)
    assert record._years == 2
    assert record._year == 365
    assert record._length == 730
    assert record._regular is True
    assert record._times.tolist() == list(range(730))
    assert record._dates[365] == "2020-10-01"
    assert record._values[365, 0] == 366
    assert record._dates[-1] == "2021-09-30"
    assert "29 February is left out" in record._notes[0]
    assert "from 2021-10-01 to 2021-12-31, is incomplete" in record._notes[2]


def test_resampled_months_and_weeks(read):
    months = read(dated(days("2019-01", "2021-02")), resample=True, unit="week")
    assert len(months._times) == 24
    assert months._length == 2 * months._year
    assert months._times[12] == approx(365 / 7)

    weeks = read(dated(days("2020-02-22", "2022-03-01", 7)), resample=True)
    assert weeks._times[:3].tolist() == [0, 7, 13]
    assert weeks._values[1, 0] == 1
    assert weeks._regular is False


def test_a_calendar_of_365_days(read):
    without_leap_day = [day for day in days("2020-01-01", "2021-12-31") if day != "2020-02-29"]
    by_date = read(dated(without_leap_day), unit="year")
    assert by_date._times[365] == 1
    assert by_date._length == 2
    assert by_date._regular is True
    assert "no 29 February" in by_date._notes[0]
    numbered = (f"{year};{day}" for year in (2020, 2021) for day in range(1, 366))
    assert read(dated(numbered, "year;yday"), unit="year") == by_date


def test_percentages_stand_as_they_are(read):
    signs_in_cells = dated(DATES, values=["85%", "7 %", 0])
    sign_in_heading = dated(DATES, values=[85, 7, 0]).replace("rain", "rain (%)")
    for text in (signs_in_cells, sign_in_heading):
        record = read(text)
        assert record._values[:, 0].tolist() == [85, 7, 0]
        assert "85% is 85" in record._notes[0]


def test_headings_that_are_not_names(read):
    record = read(CLEAN.replace("temp", "Max. Temp (°C)"), {"hot": "max. temp", "wet": "rain"})
    assert record._names == ("hot", "wet")
    assert record._values[0].tolist() == [-3, 0.5]


def test_a_workbook(here):
    book = pytest.importorskip("openpyxl").Workbook()
    for sheet in (book.active, book.create_sheet("wet")):
        sheet.append([None, "Weather"])
        sheet.append([None, "day", *BOTH])
        for date, values in zip(DATES, VALUES, strict=True):
            sheet.append([None, datetime.date.fromisoformat(date), *values])
    for row in "345":
        book["wet"][f"C{row}"].number_format = "0%"
    book.save(here / "w.xlsx")
    with pytest.raises(InputError, match=r"Choose one, as in w\.xlsx:Sheet\.$"):
        Record(here / "w.xlsx", BOTH)
    record = Record(f"{here}/w.xlsx:Sheet", BOTH)
    assert record._dates == DATES
    assert record._values.tolist() == VALUES
    assert record._label == "w.xlsx:Sheet"
    assert Record(f"{here}/w.xlsx:wet", "rain")._values[:, 0].tolist() == [50, 1200, 0]


def test_data_frames():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(VALUES, columns=BOTH, index=pd.to_datetime(DATES))
    parts = frame.assign(year=2021, month=[1, 1, 2], day=[30, 31, 1]).set_index(["year", "month", "day"])
    for source in (frame, frame.reset_index(), frame.tz_localize("UTC"), frame.to_period("D"), parts):
        record = Record(source, BOTH)
        assert (record._dates, record._values.tolist()) == (DATES, VALUES)
    assert Record(frame.set_axis([1999, 2000, 2001]), "rain", unit="year")._times.tolist() == [0, 1, 2]
    with pytest.raises(InputError, match=r"no rain for 2021-01-31 \(row 1\)"):
        Record(frame.replace(12, np.nan), BOTH)


def test_a_path_starts_from_the_file_that_names_it(here):
    (here / "model").mkdir()
    (here / "model/rain.csv").write_text(CLEAN)
    code = "from adaptive import Record\nweather = Record('rain.csv', 'rain')\n"
    (here / "model/mine.py").write_text(code)
    with collect_files_read() as contents:
        record = load_module(here / "model/mine.py").weather
    assert contents[(here / "model/rain.csv").resolve()] == (here / "model/rain.csv").read_bytes()
    notebook = {}
    exec(code.replace("rain.csv", "model/rain.csv"), notebook)
    assert notebook["weather"] == record


@pytest.mark.quick
def test_a_record_is_a_value(read):
    record = read(CLEAN, BOTH)
    again = read(SEMICOLONS, BOTH)
    assert record == again == copy.deepcopy(record) != read(CLEAN.replace("12", "13"), BOTH)
    assert hash(record) == hash(again)
    assert pickle.dumps(record) == pickle.dumps(pickle.loads(pickle.dumps(again)))
    assert record._values.flags.c_contiguous and not record._values.flags.writeable
    with pytest.raises(AttributeError):
        record._length = 4
    holder = dataclasses.make_dataclass("Holder", [("weather", Record, record)])
    assert repr(holder()) == 'Holder(weather=Record("rain.csv"))'
    description = "rain.csv: rain, temp; 3 daily values from 2021-01-30 to 2021-02-01, stepped, repeating"
    assert record._describe() == description
