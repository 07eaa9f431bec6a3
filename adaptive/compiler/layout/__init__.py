"""Where each number is kept in memory, and how Python and compiled code read it. Begin with `row.py`."""
