"""One analysis, ready to run: its study, its community and its tasks."""
