"""From what was typed to the arguments of an analysis."""

from typing import Any

from adaptive.core.errors import InputError, identifier, span
from adaptive.core.identifiers import with_identifiers
from adaptive.core.limits import counted
from adaptive.results.scales import spaced


def pairs(flag: str, texts: list[str], separator: str = "=", form: str = "NAME=VALUE") -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, mark, value = (part.strip() for part in text.partition(separator))
        if not (name and mark and value):
            raise InputError(f"Write {flag} {form}, not {flag} {text}.")
        name = identifier(name)
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice: as {found[name]} and as {value}.")
    return found


def _numbers(flag: str, name: str, text: str, separator: str, count: int | None = None) -> list[float]:
    try:
        values = [float(part) for part in text.split(separator)]
    except ValueError:
        values = []
    if not values or len(values) != (count or len(values)):
        form = {1: "NAME=NUMBER", 2: "NAME=LOW:HIGH", 3: "NAME=LOW:HIGH:N", None: "NAME=LOW:HIGH or NAME=A,B,C"}[count]
        raise InputError(f"Write {flag} {form}, not {flag} {name}={text}.")
    return values


def _range(text: str) -> list[float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"Write --range LOW:HIGH, not --range {text}.") from None
    return [low, high]


def _values(name: str, text: str, log: bool) -> Any:
    """A parameter's range, or its values: listed, or counted between two ends."""
    if ":" not in text:
        return _numbers("--vary", name, text, ",")
    if text.count(":") != 2:
        return dict(zip(("from", "to"), _numbers("--vary", name, text, ":", 2), strict=True))
    low, high, count = _numbers("--vary", name, text, ":", 3)
    ends = span(name, (low, high))
    values = spaced(*ends, counted(f"The N of --vary {name}=LOW:HIGH:N", count, 2, "grid"), log and ends[0] > 0)
    return [float(f"{value:.15g}") for value in values]


def _panels(name: str, text: str) -> Any:
    """As `_values`, but a parameter may also be text, or true or false. The model converts and checks it."""
    if ":" in text:
        return _values(name, text, log=False)
    try:
        return _numbers("--vary", name, text, ",")
    except InputError:
        return [part.strip() for part in text.split(",")]


def _one_or_all(texts: list[str]) -> str | list[str]:
    return texts[0] if len(texts) == 1 else list(texts)


def _mutation(texts: list[str]) -> float | dict[str, float]:
    if any("=" in text for text in texts):
        named = pairs("--mutation", texts, form="NAME=SD")
        return {name: _numbers("--mutation", name, text, ":", 1)[0] for name, text in named.items()}
    try:
        return [float(text) for text in texts][-1]
    except ValueError:
        raise InputError(f"Write --mutation NAME=SD or --mutation SHARE, not --mutation {texts[-1]}.") from None


def arguments_from(command: str, given: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments of the command's function, as a scenario file would hold them."""
    found = with_identifiers(given)
    if "residents" in found:
        found["resident"] = _one_or_all(found.pop("residents"))
    if "others" in found:
        groups: dict[str, list[str]] = {}
        for text in dict.fromkeys(found["others"]):
            ((species, rule),) = pairs("--with", [text], ":", "SPECIES:STRATEGY").items()
            groups.setdefault(species, []).append(rule)
        found["others"] = {species: _one_or_all(rules) for species, rules in groups.items()}
    if "start" in found:
        found["start"] = {n: _numbers("--start", n, v, ":", 1)[0] for n, v in pairs("--start", found["start"]).items()}
    if "mutation" in found:
        found["mutation"] = _mutation(found["mutation"])
    if "range" in found:
        found["range"] = _range(found["range"])
    if command == "sweep":
        varied = pairs("--vary", found.get("parameters", []))
        found["parameters"] = {name: _values(name, text, found.get("log", False)) for name, text in varied.items()}
    if "path" in found:
        varied = pairs("--vary", found.pop("path"), form="NAME=FROM:TO")
        found["parameters"] = {name: _values(name, text, log=False) for name, text in varied.items()}
    if "vary" in found:
        varied = pairs("--vary", found["vary"])
        found["vary"] = {name: _panels(name, text) for name, text in varied.items()}
    if "=" in found.get("trait", ""):
        ((name, text),) = pairs("--trait", [found["trait"]], form="NAME=LOW:HIGH").items()
        found |= {"trait": name, "range": _numbers("--trait", name, text, ":", 2)}
    if command == "tournament" and "mutants" in found:
        found["strategies"] = found.pop("mutants")
    if "traits" in found:
        ranged = pairs("--trait", [text for text in found["traits"] if "=" in text], form="NAME=LOW:HIGH")
        ranges = {name: _numbers("--trait", name, text, ":", 2) for name, text in ranged.items()}
        found["traits"] = [text.partition("=")[0].strip() for text in found["traits"]]
        if command == "ess":
            if len(ranges) < len(found.pop("traits")):
                raise InputError("In `ess`, --trait NAME=LOW:HIGH gives a range to a trait of the --within strategy.")
            found["ranges"] = ranges
        elif ranges:
            shared = found.get("range")
            found["range"] = {name: ranges.get(name, shared) for name in found["traits"] if name in ranges or shared}
    return found


def overridden(given: dict[str, Any]) -> list[str]:
    """Notes on a --range that is left with no trait to apply to, and on a --set whose parameter is varied."""
    notes = []
    traits = given.get("traits") or [given.get("trait", "")]
    if "range" in given and all("=" in text for text in traits):
        notes.append("--range has no effect: each --trait has a range of its own.")
    if len(shares := given.get("mutation", [])) > 1 and not any("=" in text for text in shares):
        notes.append(f"--mutation was given {len(shares)} times. Only the last, {shares[-1]}, is used.")
    varied = pairs("--vary", given.get("vary") or given.get("parameters") or given.get("path") or [])
    both = [name for name in pairs("--set", given.get("set", [])) if name in varied]
    return notes + [f"--set {name} has no effect: --vary gives its values." for name in both]
