"""Dated observations, from the cells of a table to values on an axis of time.

`record.py` holds the public class `Record`. It reads a file through the other modules, in this order:

1. `reader.py` finds the table among any titles and totals.
2. `observations.py` finds the columns of values, and reads them once steps 3 to 5 have dated the rows.
3. `date_columns.py` decides which column holds the dates, or which columns hold the year, month and day.
4. Each cell of those columns is parsed on its own. `dates.py` parses a whole date, and lists every way to read one
   such as 01/02/03. `date_parts.py` parses a year, a month, or a number such as 199912.
5. `timestamps.py` chooses the one way to read the dates that suits all rows, and converts them to seconds since 1970.
6. `timeline.py` converts those seconds to the model's unit of time. It uses `spacing.py` to find the interval between
   rows, and `gaps.py` to find and fill missing values.

In this folder, a "row" is a row of the user's table, and not the engine's array of that name.
"""
