"""Write the reference from the docstrings, the signatures and the command's help: `python docs/reference/generate.py`.

In `api.md` and `command.md`, this replaces the text between `<!-- generated: NAME -->` and `<!-- end -->`. NAME is a
key of `_sections`, or the dotted path of an object whose docstring is wanted.

A docstring is plain text with backticks. A paragraph whose lines start with `name: ` becomes a list, and an indented
paragraph that follows a colon is code.
"""

import dataclasses
import functools
import importlib
import inspect
import pkgutil
import re
import textwrap
import typing
from pathlib import Path

import typer

import adaptive
import scenarios
import strategies
from adaptive import results
from adaptive.core.analysis_table import ANALYSES
from adaptive.core.lazy import lazy
from adaptive.results.storage.encoding import Stored
from scenarios.cli.commands import app

PAGES = [Path(__file__).with_name(name) for name in ("api.md", "command.md")]

_WIDTH = 120
_TERM = r"[a-z_]\w*(?:\([^)]*\))?"
_ENTRY = re.compile(rf"^({_TERM}(?:, {_TERM})*): ", re.MULTILINE)
_PROPERTIES = (property, functools.cached_property, lazy)
_UNLISTED_MODULES = ("adaptive.results.charts", "adaptive.results.sheets")
"""Modules whose stored classes are parts of saved files, and not of the public results."""


def up_to_date(page):
    """Return the text of a page, with each generated section written afresh."""

    def section(match):
        name = match[1]
        text = _docstring(pkgutil.resolve_name(name)) if "." in name else _blocks(*_sections()[name])
        return f"<!-- generated: {name} -->\n\n{text}\n\n<!-- end -->"

    return re.sub(r"<!-- generated: (.+?) -->.*?<!-- end -->", section, page, flags=re.DOTALL)


@functools.cache
def _sections():
    """Return the entries of each generated section, by its name."""
    sections = {"shared options": _shared_options(), "commands": _commands()}
    for package in (adaptive, strategies, scenarios):
        for name in package.__all__:
            sections.setdefault(_section_of(package, name), []).append(_public_entry(package, name))
    sections["results"] += [_result_entry(cls) for cls in _result_classes()]
    return sections


def _section_of(package, name):
    value = getattr(package, name)
    if package is not adaptive:
        return f"package {package.__name__}"
    if name in ANALYSES:
        return "analyses"
    if not inspect.isclass(value):
        return "tools"
    bases = {adaptive.Strategy: "strategies", adaptive.Result: "results", Exception: "errors"}
    return next((section for base, section in bases.items() if issubclass(value, base)), "models")


# Markdown


def _blocks(*texts):
    return "\n\n".join(filter(None, texts))


def _wrapped(text, indent=""):
    """Return one paragraph in lines. No line may start with what Markdown would take for an item of a list."""
    glued = re.sub(r" (?=([-+>#]|\d+[.)]) )", "\0", text)
    lines = textwrap.fill(glued, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
    return lines.replace("\0", " ")


def _list(entries):
    """Return a list with an item for each term and its meaning."""
    return "\n".join(_wrapped(f"- {term}: {meaning}", "  ") for term, meaning in entries)


def _in_backticks(names):
    return ", ".join(f"`{name}`" for name in names)


def _inline(text):
    """Return plain text as Markdown on one line. A class in backticks links to its entry."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    parts[::2] = [re.sub(r"([\\*_<\[$])", r"\\\1", part.replace("->", "→")) for part in parts[::2]]
    parts[1::2] = [_link(part.strip("`")) for part in parts[1::2]]
    return "".join(parts)


def _link(name):
    if name in adaptive.__all__ and inspect.isclass(getattr(adaptive, name)):
        return f"[`{name}`](api.md#adaptive{name.lower()})"
    if name in (cls.__name__ for cls in _result_classes()):
        return f"[`{name}`](api.md#result-{name.lower()})"
    return f"`{name}`"


def _paragraph(text):
    if all(line.startswith("    ") for line in text.splitlines() if line):
        return f"```text\n{textwrap.dedent(text)}\n```"
    if not _ENTRY.match(text):
        return _wrapped(_inline(text))
    _, *parts = _ENTRY.split(text)
    entries = zip(parts[::2], parts[1::2], strict=True)
    return _list((_in_backticks(re.findall(_TERM, names)), _inline(meaning)) for names, meaning in entries)


def _docstring(value):
    paragraphs = re.split(r"\n\n(?! )|(?<=:)\n\n", inspect.cleandoc(value.__doc__ or ""))
    return _blocks(*map(_paragraph, filter(None, paragraphs)))


# Python


def _call(name, function):
    """Return a call with its arguments and their defaults, but not the annotations, which are too long to read."""
    arguments = []
    for parameter in inspect.signature(function).parameters.values():
        default = parameter.default
        if repr(default) == "<factory>":
            field = next(field for field in dataclasses.fields(function) if field.name == parameter.name)
            default = field.default_factory()
        if parameter.name != "self":
            arguments.append(parameter.replace(annotation=parameter.empty, default=default))
    return f"{name}{inspect.Signature(arguments)}"


def _signature_block(name, function):
    return f"```text\n{_wrapped(_call(name, function), '    ')}\n```"


def _stored_in(annotation):
    """Return the results, and parts of results, that an annotation names."""
    if inspect.isclass(annotation) and issubclass(annotation, Stored):
        return [annotation]
    return [cls for part in typing.get_args(annotation) for cls in _stored_in(part)]


@functools.cache
def _result_classes():
    """Return every class of result, each followed by the classes of its fields."""
    classes = []

    def add(cls):
        if cls not in (*classes, adaptive.Result) and cls.__module__ not in _UNLISTED_MODULES:
            classes.append(cls)
            for part in _stored_in(tuple[*typing.get_type_hints(cls).values()]):
                add(part)

    for module in pkgutil.iter_modules(results.__path__, f"{results.__name__}."):
        importlib.import_module(module.name)
    for cls in sorted(adaptive.Result.__subclasses__(), key=lambda cls: cls.__name__):
        if cls.__module__.startswith(results.__name__):
            add(cls)
    return classes


def _public_entry(package, name):
    value = getattr(package, name)
    heading = f"### `{package.__name__}.{name}`"
    if package is not adaptive and value is getattr(adaptive, name, None):
        return _blocks(heading, f"This is another name for {_link(name)} of `adaptive`.")
    if not callable(value):
        return _blocks(heading, f"`{value!r}`")
    if not inspect.isclass(value):
        returned = " or ".join(_link(cls.__name__) for cls in _stored_in(inspect.signature(value).return_annotation))
        return _blocks(heading, _signature_block(name, value), _docstring(value), returned and f"Returns {returned}.")
    if issubclass(value, Exception):
        return _blocks(heading, _docstring(value), f"Derives from {_link(value.__base__.__name__)}.")
    if issubclass(value, Stored):
        return _blocks(heading, _docstring(value), _members(value), _other_fields(value))
    signature = _signature_block(name, value) if inspect.signature(value).parameters else ""
    return _blocks(heading, signature, _docstring(value), _members(value))


def _result_entry(cls):
    return _blocks(f"### Result `{cls.__name__}`", _docstring(cls), _members(cls), _other_fields(cls))


def _properties(cls):
    return {name: member for name, member in vars(cls).items() if name[0] != "_" and isinstance(member, _PROPERTIES)}


def _members(cls):
    """Return a class's public properties and methods that have docstrings."""
    described = [(f"`{name}`", _inline(member.__doc__)) for name, member in _properties(cls).items() if member.__doc__]
    methods = [
        _blocks(f"#### `{cls.__name__}.{name}`", _signature_block(name, member), _docstring(member))
        for name, member in vars(cls).items()
        if name[0] != "_" and inspect.isfunction(member) and member.__doc__
    ]
    return _blocks(_list(described), *methods)


def _other_fields(cls):
    """Return a sentence with the fields of a result that aren't described, and those that hold other results."""
    properties = _properties(cls)
    described = {name for names in _ENTRY.findall(inspect.getdoc(cls)) for name in re.findall(_TERM, names)}
    described |= {name for name, member in properties.items() if member.__doc__}
    if cls is not adaptive.Result:
        described |= {field.name for field in dataclasses.fields(adaptive.Result)}
    hints = typing.get_type_hints(cls)
    shown = []
    for name in (*(field.name for field in dataclasses.fields(cls)), *properties):
        holds = [_link(part.__name__) for part in _stored_in(hints.get(name)) if part in _result_classes()]
        if holds and name != "inputs":
            shown.append(f"`{name}` ({' or '.join(holds)})")
        elif name not in described:
            shown.append(f"`{name}`")
    return _wrapped(f"The fields of `{cls.__name__}` include {', '.join(shown)}.") if shown else ""


# The command


def _is_option(parameter):
    return parameter.param_type_name == "option"


def _flag_entry(parameter, where=""):
    """Return the term and the meaning of an option or an argument."""
    words = [*parameter.opts, parameter.metavar] if _is_option(parameter) else [parameter.metavar]
    return f"`{' '.join(filter(None, words))}`", where + _inline(parameter.help)


def _shared_options():
    """Return the options that the help puts in panels. If a flag has a second meaning, its commands are named."""
    panels = {}
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            if parameter.rich_help_panel:
                meanings = panels.setdefault(parameter.rich_help_panel, {}).setdefault(parameter.opts[0], {})
                meanings.setdefault(parameter.help, (parameter, []))[1].append(name)
    blocks = []
    for title, flags in panels.items():
        entries = []
        for meanings in flags.values():
            (usual, _), *others = meanings.values()
            entries.append(_flag_entry(usual))
            entries += [_flag_entry(other, f"In {_in_backticks(names)}: ") for other, names in others]
        blocks += [f"### {title}", _list(entries)]
    return blocks


def _commands():
    group = typer.main.get_command(app)
    blocks = [_wrapped(_inline(group.epilog)), _list(map(_flag_entry, group.params))]
    for name, command in group.commands.items():
        arguments = [parameter.metavar for parameter in command.params if not _is_option(parameter)]
        own = [_flag_entry(parameter) for parameter in command.params if not parameter.rich_help_panel]
        shared = [parameter.opts[0] for parameter in command.params if parameter.rich_help_panel]
        usage = f"```text\nadaptive {' '.join([name, *arguments])} [OPTIONS]\n```"
        also = _wrapped(f"[Shared options](command.md#shared-options): {_in_backticks(shared)}.") if shared else ""
        blocks.append(_blocks(f"### `{name}`", _inline(command.help), usage, _list(own), also))
    return blocks


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(up_to_date(path.read_text("utf-8")), "utf-8", newline="\n")
