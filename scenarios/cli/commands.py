"""The subcommands, with the options that each takes. This module imports nothing heavy, so that --help is instant."""

import collections
import importlib
import inspect
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from adaptive import __version__
from adaptive.core.analysis_table import ANALYSES, LENGTHENING
from scenarios.cli.options import COMMON, NUMERICAL, OPTIONS, OUTPUT, SCENARIO
from scenarios.cli.templates import kinds_in_words
from scenarios.cli.terminal import report_errors

_STRATEGY_FORMS = (
    "A STRATEGY is a name (norm, 'rule(r=0.4)', best-reply), fixed actions (f0=0.3,f1=0), a formula "
    "('f0=min(1,X/k),f1=0,k=200'), a table (observed.csv, book.xlsx:Sheet1) or Python (mine.py:cautious)."
)

_INDIVIDUALS = ("size", "replicates", "turnover")
_OWN_OPTIONS = {
    "attractors": (),
    "invade": ("mutants", *_INDIVIDUALS, "verify"),
    "pip": ("trait", "range", "grid", "log", "vary", "refine", "heat", "unmarked", "verify"),
    "ess": ("within", "traits", "threshold", "verify"),
    "derive": ("cues", "threshold"),
    "tournament": ("mutants",),
    "compete": ("mutants", "frequency", "duration", "attractor"),
    "singular": ("traits", "range", "grid", "log", "mutation", "verify"),
    "landscape": ("trait", "range", "grid", "log", "at"),
    "coexistence": ("trait", "range", "grid", "log"),
    "evolve": (
        *("traits", "range", "log", "method", "duration", "max_moves", "max_types", "by_density", "mutation"),
        *("assemble", "mutation_rate", *_INDIVIDUALS),
    ),
    "sweep": ("parameters", "grid", "traits", "range", "log"),
    "track": ("path", "traits", "range", "grid", "log", "mutation", "max_types", "max_moves"),
    "simulate": ("duration", "samples"),
    "cycles": ("attractor",),
    "equilibria": (),
}
"""The keys in `OPTIONS` that belong to each analysis. The help lists the analyses in this order."""

app = typer.Typer(
    help="Evolutionary invasion analysis. Start with `adaptive list` and `adaptive run kaitala-2a`.",
    epilog=_STRATEGY_FORMS,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback(invoke_without_command=True)
def _version(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    if version:
        print(__version__)
        raise typer.Exit


def _is_number(word: str) -> bool:
    """True if `float` can read the word."""
    try:
        float(word)
    except ValueError:
        return False
    return True


def _ends_in_half_a_range(words: list[str]) -> bool:
    """True if the last words are `--range NUMBER` or `--range=NUMBER`."""
    if words and words[-1].startswith("--range="):
        return _is_number(words[-1].removeprefix("--range="))
    return len(words) >= 2 and words[-2] == "--range" and _is_number(words[-1])


def _join_ranges(words: list[str]) -> list[str]:
    """Return the words that were typed, with each `--range LOW HIGH` as `--range LOW:HIGH`."""
    joined: list[str] = []
    for word in words:
        if _ends_in_half_a_range(joined) and _is_number(word):
            joined[-1] += f":{word}"
        else:
            joined.append(word)
    return joined


class _Command(TyperCommand):
    """A subcommand that accepts `--range LOW HIGH` as two words, and notes any repeat of a single-valued option."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse as typer does, which keeps only the last of a repeated value, and put notes in `ctx.meta["notes"]`."""
        args = _join_ranges(args)
        values, _, options_in_order = self.make_parser(ctx).parse_args(list(args))
        notes = []
        option: Any
        for option, count in collections.Counter(options_in_order).items():
            if count > 1 and not option.multiple and not option.is_flag:
                last = values[option.name]
                notes.append(f"{option.opts[0]} was given {count} times. Only the last, {last}, is used.")
        ctx.meta["notes"] = notes
        return super().parse_args(ctx, args)


def _add_command(name: str, summary: str, *, handler: str, arguments: dict[str, Any], options: dict[str, Any]) -> None:
    """Add a subcommand to `app`.

    handler: MODULE.FUNCTION within this package, which is imported only when the command runs. It is called with the
        command's name, any notes on repeated flags, and each argument and option that was given.
    arguments, options: the annotation of each, by its name in Python. Arguments are required, and options are not.
    """

    def command(context: typer.Context, **values: Any) -> None:
        module, _, function = handler.partition(".")
        given = {key: value for key, value in values.items() if value is not None}
        with report_errors():
            getattr(importlib.import_module(f"{__package__}.{module}"), function)(name, context.meta["notes"], **given)

    # typer reads a command's arguments and options from its function's signature, so one is made for it.
    annotations = {"context": typer.Context} | arguments | options
    parameters = []
    for key, annotation in annotations.items():
        default = None if key in options else inspect.Parameter.empty
        parameters.append(
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)
        )
    command.__annotations__ = annotations
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    takes_strategies = "species" in options
    app.command(name, cls=_Command, help=summary, epilog=_STRATEGY_FORMS if takes_strategies else None)(command)


def _options(*keys: str) -> dict[str, Any]:
    return {key: OPTIONS[key] for key in keys}


def _options_of(analysis: str) -> dict[str, Any]:
    """Return the options of an analysis's command, in the order in which --help lists them."""
    row = ANALYSES[analysis]
    numerical = [name for name in row.numerical_options if name in OPTIONS and name not in COMMON]
    resident = "residents" if row.several_residents else "resident"
    return _options(*_OWN_OPTIONS[analysis], *numerical, resident, *COMMON)


_TOML = Annotated[bool | None, typer.Option("--toml", help="Print it as a scenario file to start from.")]
_KIND = Annotated[
    str | None, typer.Option("--kind", metavar="KIND", help=f"By default, map. One of: {kinds_in_words()}.")
]
_FILE = Annotated[Path, typer.Argument(metavar="FILE.py", help="The file to write.")]
_FOLDER = Annotated[Path, typer.Argument(metavar="FOLDER", help="The folder of a saved result.")]
_ELSEWHERE = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Where to write; by default, FOLDER.")]
_PAPER = Annotated[str, typer.Argument(metavar="PAPER", help="kaitala, kokko, hanski, erlinge or grouse.")]

_add_command(
    "list", "List the built-in scenarios.", handler="actions.list_scenarios", arguments={}, options=_options("json")
)
_add_command(
    "show",
    "Tell a scenario back in words, and check a model of your own.",
    handler="actions.show",
    arguments={"scenario": SCENARIO},
    options={"toml": _TOML} | _options("set", "json"),
)
_add_command(
    "new",
    "Write a short working model to start from.",
    handler="actions.new",
    arguments={"file": _FILE},
    options={"kind": _KIND} | _options("json"),
)
_add_command(
    "run",
    "Do a scenario's default analyses, and write a report.",
    handler="analyse.analyse",
    arguments={"scenario": SCENARIO},
    options=_options("mutants", "traits", "range", "grid", "log", "heat", "verify", *LENGTHENING, "residents", *COMMON),
)
for _analysis in _OWN_OPTIONS:
    _add_command(
        _analysis,
        ANALYSES[_analysis].summary,
        handler="analyse.analyse",
        arguments={"scenario": SCENARIO},
        options=_options_of(_analysis),
    )
_add_command(
    "reproduce",
    "Recompute a paper's results, and write a report.",
    handler="actions.reproduce",
    arguments={"paper": _PAPER},
    options=_options(*NUMERICAL, *OUTPUT),
)
_add_command(
    "plot",
    "Draw a saved result's figures again, without computing.",
    handler="plot.plot",
    arguments={"folder": _FOLDER},
    options={"out": _ELSEWHERE}
    | _options("figures", "title", "legend", "colors", "cmap", "heat", "formats", "dpi", "columns", "style", "json"),
)
