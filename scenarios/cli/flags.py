"""Converting the text that was typed after each flag into the arguments of an analysis."""

from typing import Any

from adaptive.core.errors import InputError, checked_span, identifier
from adaptive.core.identifiers import normalise_arguments
from adaptive.core.limits import checked_count
from adaptive.results.scales import spaced_on_scale

_FORM_BY_COUNT = {1: "NAME=NUMBER", 2: "NAME=LOW:HIGH", 3: "NAME=LOW:HIGH:N"}
"""For error messages: the right way to type a flag's value, keyed by how many numbers it should have."""


def written_arguments(command: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments of a command's analysis as a scenario file holds them, with strategies as text.

    `options` are those that were given, by their keys in `OPTIONS`.
    """
    arguments = normalise_arguments(options)
    if "residents" in arguments:
        arguments["resident"] = _one_or_list(arguments.pop("residents"))
    if "others" in arguments:
        arguments["others"] = _other_residents(arguments["others"])
    if "start" in arguments:
        arguments["start"] = _named_numbers("--start", arguments["start"])
    if "mutation" in arguments:
        arguments["mutation"] = _mutation(arguments["mutation"])
    if "range" in arguments:
        arguments["range"] = _range(arguments["range"])
    _read_vary(command, arguments)
    if command == "tournament" and "mutants" in arguments:
        arguments["strategies"] = arguments.pop("mutants")
    if "=" in arguments.get("trait", ""):
        ((arguments["trait"], arguments["range"]),) = _trait_ranges([arguments["trait"]]).items()
    if "traits" in arguments:
        _read_traits(command, arguments)
    return arguments


def overridden_flag_notes(options: dict[str, Any]) -> list[str]:
    """Return a note for each flag that another flag overrides.

    A --trait with its own range overrides --range. A later --mutation SHARE overrides an earlier one. --vary overrides
    a --set of the same parameter.
    """
    notes = []
    traits = options.get("traits") or [options.get("trait", "")]
    if "range" in options and all("=" in text for text in traits):
        notes.append("--range has no effect: each --trait has a range of its own.")
    mutations = options.get("mutation", [])
    if len(mutations) > 1 and not any("=" in text for text in mutations):
        notes.append(f"--mutation was given {len(mutations)} times. Only the last, {mutations[-1]}, is used.")
    varied = named_values("--vary", options.get("vary") or options.get("parameters") or options.get("path") or [])
    for name in named_values("--set", options.get("set", [])):
        if name in varied:
            notes.append(f"--set {name} has no effect: --vary gives its values.")
    return notes


def named_values(flag: str, texts: list[str], separator: str = "=", form: str = "NAME=VALUE") -> dict[str, str]:
    """Split each text of a repeated flag into a name and a value. `form` shows the right way to type one, in errors."""
    values: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition(separator))
        if not (name and value):
            raise InputError(f"Write {flag} {form}, not {flag} {text}.")
        name = identifier(name)
        if values.get(name, value) != value:
            raise InputError(f"{flag} gives {name} twice: as {values[name]} and as {value}.")
        values[name] = value
    return values


# Numbers


def _floats(text: str, separator: str) -> list[float]:
    """Return the numbers in a text, or an empty list if any part of it is not a number."""
    try:
        return [float(part) for part in text.split(separator)]
    except ValueError:
        return []


def _colon_numbers(flag: str, name: str, text: str, count: int) -> list[float]:
    """Return exactly `count` numbers, between colons, from the `text` that was typed as `flag name=text`."""
    numbers = _floats(text, ":")
    if len(numbers) != count:
        raise InputError(f"Write {flag} {_FORM_BY_COUNT[count]}, not {flag} {name}={text}.")
    return numbers


def _named_numbers(flag: str, texts: list[str], form: str = "NAME=VALUE") -> dict[str, float]:
    """Return the number for each name, from the texts NAME=NUMBER of a repeated flag."""
    values = named_values(flag, texts, form=form)
    return {name: _colon_numbers(flag, name, text, 1)[0] for name, text in values.items()}


def _range(text: str) -> list[float]:
    """Return the two ends in the text of --range."""
    ends = _floats(text, ":")
    if len(ends) != 2:
        raise InputError(f"Write --range LOW:HIGH, not --range {text}.")
    return ends


def _mutation(texts: list[str]) -> float | dict[str, float]:
    """Read the texts of --mutation. Return trait -> standard deviation for NAME=SD, or else the last bare number."""
    if any("=" in text for text in texts):
        return _named_numbers("--mutation", texts, form="NAME=SD")
    try:
        shares = [float(text) for text in texts]
    except ValueError:
        raise InputError(f"Write --mutation NAME=SD or --mutation SHARE, not --mutation {texts[-1]}.") from None
    return shares[-1]


# Residents


def _one_or_list(texts: list[str]) -> str | list[str]:
    return texts[0] if len(texts) == 1 else list(texts)


def _other_residents(texts: list[str]) -> dict[str, str | list[str]]:
    """Return the strategy of each species, or its list of strategies, from the texts SPECIES:STRATEGY of --with."""
    by_species: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        ((species, strategy),) = named_values("--with", [text], separator=":", form="SPECIES:STRATEGY").items()
        by_species.setdefault(species, []).append(strategy)
    return {species: _one_or_list(strategies) for species, strategies in by_species.items()}


# --vary


def _read_vary(command: str, arguments: dict[str, Any]) -> None:
    """Parse the texts of --vary in `arguments`, in place.

    They arrive under the key "parameters" for `sweep`, "path" for `track`, and "vary" for `pip`.
    """
    if command == "sweep":
        texts = named_values("--vary", arguments.get("parameters", []))
        log = arguments.get("log", False)
        arguments["parameters"] = {name: _varied_values(name, text, log) for name, text in texts.items()}
    if "path" in arguments:
        texts = named_values("--vary", arguments.pop("path"), form="NAME=FROM:TO")
        arguments["parameters"] = {name: _varied_values(name, text, log=False) for name, text in texts.items()}
    if "vary" in arguments:
        texts = named_values("--vary", arguments["vary"])
        arguments["vary"] = {name: _panel_values(name, text) for name, text in texts.items()}


def _varied_values(name: str, text: str, log: bool) -> list[float] | dict[str, float]:
    """Parse one parameter of --vary. A,B,C and LOW:HIGH:N give a list, and LOW:HIGH a dict of `from` and `to`.

    With `log`, the N values are evenly spaced in their logarithm if they are above 0.
    """
    if ":" not in text:
        listed = _floats(text, ",")
        if not listed:
            raise InputError(f"Write --vary NAME=LOW:HIGH or NAME=A,B,C, not --vary {name}={text}.")
        return listed
    if text.count(":") != 2:
        first, last = _colon_numbers("--vary", name, text, 2)
        return {"from": first, "to": last}
    first, last, typed_count = _colon_numbers("--vary", name, text, 3)
    low, high = checked_span(name, (first, last))
    count = checked_count(f"The N of --vary {name}=LOW:HIGH:N", typed_count, 2, "grid")
    values = spaced_on_scale(low, high, count, log and low > 0)
    return [float(f"{value:.15g}") for value in values]  # This turns 0.30000000000000004 into 0.3.


def _panel_values(name: str, text: str) -> list[float] | list[str] | dict[str, float]:
    """Return a parameter's range or values for the panels of a PIP. Listed values that aren't all numbers stay text.

    Such text may be a word, or true or false. The model converts and checks it later.
    """
    if ":" in text:
        return _varied_values(name, text, log=False)
    return _floats(text, ",") or [part.strip() for part in text.split(",")]


# --trait


def _trait_ranges(texts: list[str]) -> dict[str, list[float]]:
    """Return the range of each trait whose text is NAME=LOW:HIGH. A bare name is passed over."""
    with_range = named_values("--trait", [text for text in texts if "=" in text], form="NAME=LOW:HIGH")
    return {name: _colon_numbers("--trait", name, text, 2) for name, text in with_range.items()}


def _read_traits(command: str, arguments: dict[str, Any]) -> None:
    """Replace the texts of a repeated --trait in `arguments` by names and ranges.

    A trait without a range of its own gets that of --range. In `ess`, --trait chooses no traits: it only gives ranges
    to those of the --within strategy.
    """
    texts = arguments["traits"]
    ranges = _trait_ranges(texts)
    if command == "ess":
        if len(ranges) < len(texts):
            raise InputError("In `ess`, --trait NAME=LOW:HIGH gives a range to a trait of the --within strategy.")
        del arguments["traits"]
        arguments["ranges"] = ranges
        return
    names = [text.partition("=")[0].strip() for text in texts]
    arguments["traits"] = names
    if ranges:
        shared = arguments.get("range")
        arguments["range"] = {name: ranges.get(name, shared) for name in names if name in ranges or shared}
