"""The reference, as MyST, written from the docstrings, the signatures and the command's own help.

A docstring is plain text with backticks. A paragraph whose lines start with `name: ` becomes a list of definitions, and
an indented one, after a colon, is code.
"""

import dataclasses
import functools
import importlib
import inspect
import pkgutil
import re
import textwrap
import typing

import typer

import adaptive
import scenarios
import strategies
from adaptive import results
from adaptive.core.analysis_table import ANALYSES
from adaptive.core.lazy import lazy
from adaptive.results.storage.encoding import Stored
from scenarios.cli.commands import app

_TERM = r"[a-z_]\w*(?:\([^)]*\))?"
_ENTRY = re.compile(rf"^({_TERM}(?:, {_TERM})*): ", re.MULTILINE)
_PROPERTIES = (property, functools.cached_property, lazy)
_PARTS_OF_FILES = ("adaptive.results.charts", "adaptive.results.sheets")


def filled(page):
    """A page with its `<!-- insert: NAME -->` replaced. NAME is a section below, or the path of a docstring."""

    def section(match):
        name = match[1]
        if "." in name:
            return _docstring(pkgutil.resolve_name(name))
        return _blocks(*_sections()[name])

    return re.sub(r"<!-- insert: (.+?) -->", section, page)


@functools.cache
def _sections():
    found = {"shared options": _shared_options(), "commands": _commands()}
    for package in (adaptive, strategies, scenarios):
        for name in package.__all__:
            found.setdefault(_section_of(package, name), []).append(_public(package, name))
    found["results"] += [_class(kind, kind.__name__, module=None) for kind in _result_classes()]
    return found


def _section_of(package, name):
    thing = getattr(package, name)
    if package is not adaptive:
        return f"package {package.__name__}"
    if name in ANALYSES:
        return "analyses"
    if not inspect.isclass(thing):
        return "tools"
    bases = {adaptive.Strategy: "strategies", adaptive.Result: "results", Exception: "errors"}
    return next((section for base, section in bases.items() if issubclass(thing, base)), "models")


def _blocks(*texts):
    return "\n\n".join(filter(None, texts))


def _directive(kind, signature, module, *body):
    """A directive, whose fence is longer than any inside it."""
    text = _blocks(*body)
    fence = ":" * (1 + max(map(len, re.findall(r"^:{3,}", text, re.MULTILINE)), default=2))
    option = f":module: {module}\n" if module else ""
    return f"{fence}{{py:{kind}}} {signature}\n{option}\n{text}\n{fence}"


def _definition(term, meaning):
    return f"{term}\n: {meaning}"


def _listed(names):
    return ", ".join(f"`{name}`" for name in names)


# Text


def _inline(text):
    """Plain text as Markdown on one line. A class in backticks links to its entry."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    parts[::2] = [re.sub(r"([\\*_<\[])", r"\\\1", part.replace("->", "→")) for part in parts[::2]]
    parts[1::2] = [_link(part.strip("`")) for part in parts[1::2]]
    return "".join(parts)


def _link(name):
    if name in adaptive.__all__ and inspect.isclass(getattr(adaptive, name)):
        return f"{{py:class}}`~adaptive.{name}`"
    if name in (kind.__name__ for kind in _result_classes()):
        return f"{{py:class}}`{name}`"
    return f"`{name}`"


def _terms(text):
    return re.findall(_TERM, text)


def _paragraph(text):
    if all(line.startswith("    ") for line in text.splitlines() if line):
        return f"```python\n{textwrap.dedent(text)}\n```"
    if not _ENTRY.match(text):
        return _inline(text)
    _, *parts = _ENTRY.split(text)
    entries = zip(parts[::2], parts[1::2], strict=True)
    return _blocks(*(_definition(_listed(_terms(names)), _inline(meaning)) for names, meaning in entries))


def _docstring(thing):
    paragraphs = re.split(r"\n\n(?! )|(?<=:)\n\n", inspect.cleandoc(thing.__doc__ or ""))
    return _blocks(*map(_paragraph, filter(None, paragraphs)))


# Python


def _signature(thing):
    """The arguments and their defaults, without the annotations, which are too long to read."""
    shown = []
    for one in inspect.signature(thing).parameters.values():
        default = one.default
        if repr(default) == "<factory>":
            default = next(f for f in dataclasses.fields(thing) if f.name == one.name).default_factory()
        if one.name != "self":
            shown.append(one.replace(annotation=one.empty, default=default))
    return str(inspect.Signature(shown))


def _stored_in(annotation):
    """The results, and parts of results, that an annotation names."""
    if inspect.isclass(annotation) and issubclass(annotation, Stored):
        return [annotation]
    return [kind for part in typing.get_args(annotation) for kind in _stored_in(part)]


@functools.cache
def _result_classes():
    """Every kind of result, each followed by the classes of its fields."""
    found = []

    def add(kind):
        if kind not in (*found, adaptive.Result) and kind.__module__ not in _PARTS_OF_FILES:
            found.append(kind)
            for part in _stored_in(tuple[*typing.get_type_hints(kind).values()]):
                add(part)

    for module in pkgutil.iter_modules(results.__path__, f"{results.__name__}."):
        importlib.import_module(module.name)
    for kind in sorted(adaptive.Result.__subclasses__(), key=lambda kind: kind.__name__):
        add(kind)
    return found


def _public(package, name):
    thing = getattr(package, name)
    module = package.__name__
    if package is not adaptive and thing is getattr(adaptive, name, None):
        return _directive("class", name, module, f"The same as {{py:class}}`adaptive.{name}`.")
    if inspect.isclass(thing):
        return _class(thing, name, module)
    if not callable(thing):
        return _directive("data", name, module, f"`{thing!r}`")
    returned = " or ".join(_link(kind.__name__) for kind in _stored_in(inspect.signature(thing).return_annotation))
    return _directive(
        "function", name + _signature(thing), module, _docstring(thing), returned and f"Returns {returned}."
    )


def _class(kind, name, module):
    if issubclass(kind, Exception):
        return _directive("exception", name, module, _docstring(kind), f"Derives from {_link(kind.__base__.__name__)}.")
    members = {key: member for key, member in vars(kind).items() if key[0] != "_"}
    properties = {key: member for key, member in members.items() if isinstance(member, _PROPERTIES)}
    described = [_definition(f"`{key}`", _inline(one.__doc__)) for key, one in properties.items() if one.__doc__]
    methods = [
        _directive("method", key + _signature(getattr(kind, key)), None, _docstring(member))
        for key, member in members.items()
        if inspect.isfunction(member) and member.__doc__
    ]
    if issubclass(kind, Stored):
        return _directive("class", name, module, _docstring(kind), *described, _fields(kind, properties), *methods)
    arguments = _signature(kind).removesuffix("()")
    return _directive("class", name + arguments, module, _docstring(kind), *described, *methods)


def _fields(kind, properties):
    """The fields of a result that have no definition of their own, each with the class that it holds."""
    defined = {name for names in _ENTRY.findall(inspect.getdoc(kind)) for name in _terms(names)}
    defined |= {key for key, one in properties.items() if one.__doc__}
    if kind is not adaptive.Result:
        defined |= {field.name for field in dataclasses.fields(adaptive.Result)}
    hints = typing.get_type_hints(kind)
    shown = []
    for name in (*(field.name for field in dataclasses.fields(kind)), *properties):
        holds = [_link(one.__name__) for one in _stored_in(hints.get(name)) if one in _result_classes()]
        if holds and name != "inputs":
            shown.append(f"`{name}` ({' or '.join(holds)})")
        elif name not in defined:
            shown.append(f"`{name}`")
    return shown and f"Fields include {', '.join(shown)}."


# The command


def _group():
    return typer.main.get_command(app)


def _is_option(parameter):
    return parameter.param_type_name == "option"


def _option(parameter, remark=""):
    words = [*parameter.opts, parameter.metavar] if _is_option(parameter) else [parameter.metavar]
    term = " ".join(filter(None, words)).replace("|", " | ")
    return _definition(f"`{term}`", remark + _inline(parameter.help))


def _shared_options():
    """The options that the help puts in panels. If a flag has a second meaning, its commands are named."""
    panels = {}
    for name, command in _group().commands.items():
        for one in command.params:
            if one.rich_help_panel:
                meanings = panels.setdefault(one.rich_help_panel, {}).setdefault(one.opts[0], {})
                meanings.setdefault(one.help, (one, []))[1].append(name)
    blocks = []
    for title, flags in panels.items():
        blocks.append(f"### {title}")
        for meanings in flags.values():
            (usual, _), *others = meanings.values()
            blocks += [_option(usual), *(_option(one, f"In {_listed(names)}: ") for one, names in others)]
    return blocks


def _commands():
    group = _group()
    pages = [_inline(group.epilog), *map(_option, group.params)]
    for name, command in group.commands.items():
        arguments = [one.metavar for one in command.params if not _is_option(one)]
        own = [_option(one) for one in command.params if not one.rich_help_panel]
        shared = [one.opts[0] for one in command.params if one.rich_help_panel]
        usage = f"```text\nadaptive {' '.join([name, *arguments])} [OPTIONS]\n```"
        also = shared and f"[Shared options](#shared-options): {_listed(shared)}."
        pages.append(_blocks(f"### `{name}`", _inline(command.help), usage, *own, also))
    return pages
