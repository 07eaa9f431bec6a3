"""The command's options, each defined once."""

import contextlib
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

# The headings under which the help groups the options.
_SCENARIO_PANEL = "Scenario"
_EFFORT_PANEL = "Numerical effort"
_OUTPUT_PANEL = "Output"


def _whole_number(text: str) -> int:
    """Read a whole number, which may be written as 1e5."""
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(Decimal(text))  # A float would lose the last digits of a large number.
    raise typer.BadParameter(f"{text!r} is not a whole number.")


def _option(value_type: Any, flag: str, metavar: str | None, text: str, panel: str | None = None) -> Any:
    """Return the annotation from which typer makes an option. Its value is None unless the flag is given.

    In the help, `metavar` stands for the value, `text` explains it, and `panel` is the heading that it comes under.
    """
    parser = _whole_number if value_type is int else None
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False, parser=parser)
    return Annotated[value_type | None, option]


def _switch(flag: str, text: str, panel: str | None = None) -> Any:
    """Return the annotation of an option that takes no value."""
    return _option(bool, flag, "", text, panel)


SCENARIO = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name, FILE.toml, FILE.py[:NAME] or a result's folder.")
]
"""The annotation of the argument that names a scenario."""

OPTIONS: dict[str, Any] = {
    "resident": _option(str, "--resident", "STRATEGY", "The studied species' strategy.", _SCENARIO_PANEL),
    "residents": _option(
        list[str],
        "--resident",
        "STRATEGY",
        "A resident, the folder of an `evolve` result, or `none`. Repeatable.",
        _SCENARIO_PANEL,
    ),
    "species": _option(str, "--species", "NAME", "The species studied.", _SCENARIO_PANEL),
    "others": _option(
        list[str], "--with", "SPECIES:STRATEGY", "Another species' resident. Repeatable.", _SCENARIO_PANEL
    ),
    "set": _option(list[str], "--set", "NAME=VALUE", "Change a parameter. Repeatable.", _SCENARIO_PANEL),
    "start": _option(list[str], "--start", "NAME=VALUE", "Change where a state starts. Repeatable.", _SCENARIO_PANEL),
    "steps": _option(int, "--steps", "N", "The length of an average on an irregular attractor.", _EFFORT_PANEL),
    "transient": _option(
        int, "--transient", "N", "The steps discarded first, unless the orbit repeats.", _EFFORT_PANEL
    ),
    "starts": _option(int, "--starts", "N", "Starts to search from; 1 is only the scenario's.", _EFFORT_PANEL),
    "seed": _option(int, "--seed", "N", "The seed of all randomness.", _EFFORT_PANEL),
    "jobs": _option(int, "--jobs", "N", "Workers; by default, one for each core.", _EFFORT_PANEL),
    "scheduler": _option(str, "--scheduler", "ADDRESS", "Run on this dask scheduler's workers.", _EFFORT_PANEL),
    "tolerance": _option(
        float, "--tolerance", "ERROR", "Lengthen undecided exponents down to this error.", _EFFORT_PANEL
    ),
    "max_steps": _option(int, "--max-steps", "N", "The cap on that lengthening.", _EFFORT_PANEL),
    "out": _option(Path, "--out", "DIR", "Where to save; by default, a folder in results/.", _OUTPUT_PANEL),
    "formats": _option(
        list[str], "--format", "png|svg|pdf", "A figure format; by default, all. Repeatable.", _OUTPUT_PANEL
    ),
    "dpi": _option(int, "--dpi", "N", "The figures' resolution; by default, 300.", _OUTPUT_PANEL),
    "columns": _option(float, "--columns", "1|1.5|2", "The figures' width, in journal columns.", _OUTPUT_PANEL),
    "style": _option(str, "--style", "colour|bw", "Colour, or black and white.", _OUTPUT_PANEL),
    "figures": _option(list[str], "--figure", "NAME", "A figure to draw; by default, all. Repeatable."),
    "title": _option(str, "--title", "TEXT", "A title in place of ours; '' for none."),
    "legend": _option(str, "--legend", "none|PLACE", "No key, or one inside the axes, as in 'upper left'."),
    "colors": _option(list[str], "--color", "COLOUR", "The colour of the next line or region. Repeatable."),
    "cmap": _option(str, "--cmap", "NAME", "One of matplotlib's colour maps."),
    "json": _switch("--json", "Print one JSON object, and nothing else.", _OUTPUT_PANEL),
    "mutants": _option(list[str], "--mutant", "STRATEGY", "A mutant; by default, the scenario's. Repeatable."),
    "trait": _option(str, "--trait", "NAME[=LOW:HIGH]", "The trait that varies, with its range."),
    "traits": _option(list[str], "--trait", "NAME[=LOW:HIGH]", "A trait that varies, with its range. Repeatable."),
    "range": _option(str, "--range", "LOW:HIGH", "The trait's range; or LOW HIGH."),
    "grid": _option(int, "--grid", "N", "How many values along each axis."),
    "log": _switch("--log", "Use a log scale, over a range above 0."),
    "verify": _switch("--verify", "Check the exponents by a second method, a plain simulation."),
    "refine": _option(int, "--refine", "N", "Halve the cells on zero contours this many times."),
    "heat": _switch("--heat", "Also draw a heat map of the exponent."),
    "unmarked": _switch("--no-singular", "Don't find and mark the singular points."),
    "within": _option(str, "--within", "fixed|STRATEGY", "Test against this family only."),
    "cues": _option(list[str], "--cue", "NAME", "A cue that the rule may see; by default, all. Repeatable."),
    "threshold": _option(float, "--threshold", "EXPONENT", "The largest exponent that counts as zero."),
    "frequency": _option(float, "--frequency", "SHARE", "Each mutant's share at first."),
    "duration": _option(float, "--duration", "TIME", "How long to run."),
    "samples": _option(int, "--samples", "N", "How many times of a flow to record."),
    "attractor": _option(int, "--attractor", "N", "Which of the resident's attractors, from 0."),
    "at": _option(list[float], "--at", "VALUE", "A resident's trait value. Repeatable."),
    "method": _option(
        str,
        "--method",
        "canonical|stochastic|individuals",
        "The canonical equation, random mutants, or a finite population.",
    ),
    "max_moves": _option(int, "--max-moves", "N", "The most evolutionary steps."),
    "max_types": _option(int, "--max-types", "N", "The most coexisting types of a species."),
    "by_density": _switch("--by-density", "Make a type's speed proportional to its density."),
    "mutation": _option(
        list[str],
        "--mutation",
        "NAME=SD",
        "A trait's mutational standard deviation; or one share of all ranges. Repeatable.",
    ),
    "size": _option(int, "--size", "N", "The number of individuals at the residents' mean density."),
    "replicates": _option(int, "--replicates", "N", "How many runs or trials to make with individuals."),
    "mutation_rate": _option(float, "--mutation-rate", "CHANCE", "The chance that a birth mutates."),
    "turnover": _option(float, "--turnover", "RATE", "In a flow, the rate of births and of deaths that cancel."),
    "assemble": _switch("--assemble", "Add the best invader whenever evolution stops, until nothing invades."),
    "parameters": _option(
        list[str],
        "--vary",
        "NAME=LOW:HIGH",
        "A parameter or a trait of the resident to sweep; or NAME=LOW:HIGH:N for N values, or NAME=A,B,C. "
        "Once or twice.",
    ),
    "path": _option(list[str], "--vary", "NAME=FROM:TO", "A parameter, and which way it changes. Once or twice."),
    "vary": _option(
        list[str],
        "--vary",
        "NAME=A,B,C",
        "A panel for each value, which may be text; or NAME=LOW:HIGH[:N] for N panels (3 by default). Once or twice.",
    ),
}
"""Each option's annotation, by the option's name in Python.

Several names have the same flag where commands read that flag differently, as with --vary.
"""

NUMERICAL = ("steps", "transient", "starts", "seed", "jobs", "scheduler")
"""The numerical options that every analysis accepts. The table of analyses says which take `--tolerance` too."""

OUTPUT = ("out", "formats", "dpi", "columns", "style", "json")
"""The options on what is printed and saved."""

COMMON = ("species", "others", "set", "start", *NUMERICAL, *OUTPUT)
"""The options of `run` and of every analysis."""
