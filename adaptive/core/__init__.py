"""Models, strategies, scenarios, results and errors: plain data, with no numerical machinery."""
