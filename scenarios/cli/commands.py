"""The subcommands. This module imports nothing heavy, so that --help is instant."""

import collections
import importlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from adaptive import __version__
from adaptive.core.analysis_table import ANALYSES, LENGTHENING
from scenarios.cli.options import COMMON, NUMERICAL, OPTIONS, OUTPUT, SCENARIO
from scenarios.cli.templates import listing
from scenarios.cli.terminal import guarded

_FORMS = (
    "A STRATEGY is a name (norm, 'rule(r=0.4)', best-reply), fixed actions (f0=0.3,f1=0), a formula "
    "('f0=min(1,X/k),f1=0,k=200'), a table (observed.csv, book.xlsx:Sheet1) or Python (mine.py:cautious)."
)
_INDIVIDUALS = ("size", "replicates", "turnover")
_OWN_OPTIONS = {
    "attractors": (),
    "invade": ("mutants", *_INDIVIDUALS),
    "pip": ("trait", "range", "grid", "log", "vary", "refine", "heat", "unmarked"),
    "ess": ("within", "traits", "threshold"),
    "derive": ("cues", "threshold"),
    "tournament": ("mutants",),
    "compete": ("mutants", "frequency", "duration", "attractor"),
    "singular": ("traits", "range", "grid", "log", "mutation"),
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
    epilog=_FORMS,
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
    try:
        float(word)
    except ValueError:
        return False
    return True


def _with_one_word_ranges(words: list[str]) -> list[str]:
    """The words typed, with each `--range LOW HIGH` as `--range LOW:HIGH`."""
    joined: list[str] = []
    for word in words:
        after_flag = joined[-2:-1] == ["--range"] or "".join(joined[-1:]).startswith("--range=")
        if after_flag and _is_number(word) and _is_number(joined[-1].removeprefix("--range=")):
            joined[-1] += f":{word}"
        else:
            joined.append(word)
    return joined


class _Counting(TyperCommand):
    """A command that notices an option of one value that is given again. The parser keeps only the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        args = _with_one_word_ranges(args)
        values, _, order = self.make_parser(ctx).parse_args(list(args))
        ctx.meta["notes"] = []
        option: Any
        for option, count in collections.Counter(order).items():
            if count > 1 and not option.multiple and not option.is_flag:
                text = values[option.name]
                ctx.meta["notes"].append(f"{option.opts[0]} was given {count} times. Only the last, {text}, is used.")
        return super().parse_args(ctx, args)


def _command(name: str, summary: str, arguments: dict[str, Any], options: tuple[str, ...], action: str) -> None:
    """Add a subcommand that calls `action`, as MODULE.FUNCTION in this package, with notes and the options."""

    def command(context: typer.Context, **given: Any) -> None:
        with guarded():
            module, _, called = action.partition(".")
            function: Callable[..., None] = getattr(importlib.import_module(f"{__package__}.{module}"), called)
            function(name, context.meta["notes"], **{key: value for key, value in given.items() if value is not None})

    annotations = {"context": typer.Context} | arguments
    annotations |= {option: OPTIONS[option] for option in options if option not in arguments}
    command.__annotations__ = annotations
    command.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            inspect.Parameter(
                key,
                inspect.Parameter.KEYWORD_ONLY,
                annotation=kind,
                default=None if key in options else inspect.Parameter.empty,
            )
            for key, kind in annotations.items()
        ]
    )
    app.command(name, cls=_Counting, help=summary, epilog=_FORMS if "species" in options else None)(command)


def _options_of(analysis: str) -> tuple[str, ...]:
    """Return the keys in `OPTIONS` of all that an analysis's command takes, in the order of its help."""
    row = ANALYSES[analysis]
    numerical = [name for name in row.numerical_options if name in OPTIONS and name not in COMMON]
    resident = "residents" if row.several_residents else "resident"
    return (*_OWN_OPTIONS[analysis], *numerical, resident, *COMMON)


_TOML = Annotated[bool | None, typer.Option("--toml", help="Print it as a scenario file to start from.")]
_KIND = Annotated[str | None, typer.Option("--kind", metavar="KIND", help=f"By default, map. One of: {listing()}.")]
_FILE = Annotated[Path, typer.Argument(metavar="FILE.py", help="The file to write.")]
_FOLDER = Annotated[Path, typer.Argument(metavar="FOLDER", help="The folder of a saved result.")]
_ELSEWHERE = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Where to write; by default, FOLDER.")]
_PAPER = Annotated[str, typer.Argument(metavar="PAPER", help="kaitala, kokko, hanski, erlinge or grouse.")]

_command("list", "List the built-in scenarios.", {}, ("json",), "actions.list_scenarios")
_command(
    "show",
    "Tell a scenario back in words, and check a model of your own.",
    {"scenario": SCENARIO, "toml": _TOML},
    ("toml", "set", "json"),
    "actions.show",
)
_command(
    "new", "Write a short working model to start from.", {"file": _FILE, "kind": _KIND}, ("kind", "json"), "actions.new"
)
_command(
    "run",
    "Do a scenario's default analyses, and write a report.",
    {"scenario": SCENARIO},
    ("mutants", "traits", "range", "grid", "log", "heat", *LENGTHENING, "residents", *COMMON),
    "actions.analyse",
)
for _name in _OWN_OPTIONS:
    _command(_name, ANALYSES[_name].summary, {"scenario": SCENARIO}, _options_of(_name), "actions.analyse")
_command(
    "reproduce",
    "Recompute a paper's results, and write a report.",
    {"paper": _PAPER},
    (*NUMERICAL, *OUTPUT),
    "actions.reproduce",
)
_command(
    "plot",
    "Draw a saved result's figures again, without computing.",
    {"folder": _FOLDER, "out": _ELSEWHERE},
    ("figures", "title", "legend", "colors", "cmap", "heat", *OUTPUT),
    "plot.plot",
)
