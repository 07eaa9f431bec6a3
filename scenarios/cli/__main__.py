"""The command, run as `python -m scenarios.cli`."""

from scenarios.cli import main

main()
