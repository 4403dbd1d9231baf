"""Write api.md from the docstrings of the public interface."""

import importlib
import inspect
import re
import textwrap
from pathlib import Path

import symfwi

TARGET = Path(__file__).with_name("api.md")
# Marks a member, or all members of a protocol, as for symfwi's own packages alone.
_PRIVATE = ":meta private:"
_SECTIONS = re.compile(r"^(Args|Attributes):\n((?:    .*\n?)+)", re.MULTILINE)


def page():
    """The text of the whole reference."""
    modules = [name for name in symfwi.__all__ if inspect.ismodule(getattr(symfwi, name))]
    modules = sorted({*modules, "torch"})
    parts = [
        "# API reference",
        "`make docs` writes this page from the docstrings. It lists all that is public.",
        " · ".join(f"[`{name}`](#symfwi{name})" for name in modules),
        "## symfwi",
    ]
    seen = _proper_names(modules)
    parts.append("`t`, `x`, `y` and `z` are the SymPy symbols of time and space.")
    for name in (name for name in symfwi.__all__ if name not in (*modules, *"txyz")):
        parts += _entry(name, getattr(symfwi, name), seen)
    for label in modules:
        module = getattr(symfwi, label)
        parts += [f"## symfwi.{label}", _prose(module)]
        for name, member in _members(module):
            parts += _entry(f"{label}.{name}", member, seen)
    parts.append("## What calls return")
    for home, name in (
        ("inversion.result", "Result"),
        ("inversion.result", "Iteration"),
        ("inversion.result", "Interrupted"),
        ("inversion.objective.skipping", "Lags"),
        ("starting.surface_waves.profiles", "Profile"),
        ("modeling.runs.gradient", "Gradient"),
        ("modeling.storage.plan", "Plan"),
        ("modeling.diagnostics.assembly", "Semidiscrete"),
        ("modeling.bundle", "DevitoBundle"),
        ("modeling.checks", "TaylorTest"),
    ):
        parts += _entry(name, getattr(importlib.import_module(f"symfwi.{home}"), name), seen)
    return "\n\n".join(filter(None, parts)) + "\n"


def _proper_names(modules):
    """The first place at which each member stands under its own name, and not under an alias."""
    places = [(name, getattr(symfwi, name)) for name in symfwi.__all__]
    for label in modules:
        places += [(f"{label}.{name}", member) for name, member in _members(getattr(symfwi, label))]
    names = {}
    for place, member in places:
        if callable(member) and place.split(".")[-1] == getattr(member, "__name__", None):
            names.setdefault(member, place)
    return names


def _members(module):
    if hasattr(module, "__all__"):
        found = [(name, getattr(module, name)) for name in module.__all__]
    else:
        own = vars(module).items()
        found = [(n, m) for n, m in own if getattr(m, "__module__", "") == module.__name__]
    return [(n, m) for n, m in found if callable(m) and not n.startswith("_")]


def _entry(name, member, seen):
    if seen.setdefault(member, name) != name:
        return [f"### {name}", f"The same as `{seen[member]}`."]
    is_error = inspect.isclass(member) and issubclass(member, BaseException)
    parts = [f"### {name}", "" if is_error else _call(name, member), _prose(member)]
    ours = [kind for kind in getattr(member, "__mro__", ()) if kind.__module__.startswith("symfwi")]
    methods = {key: value for kind in reversed(ours) for key, value in vars(kind).items()}
    hidden = {key for kind in ours if _PRIVATE in (kind.__doc__ or "") for key in vars(kind)}
    for key, value in methods.items():
        value = value.__func__ if isinstance(value, classmethod) else value
        is_property = hasattr(value, "__get__") and not callable(value)
        if key.startswith("_") or key in hidden or not (inspect.isfunction(value) or is_property):
            continue
        if (text := _prose(getattr(member, key))) and _PRIVATE not in text:
            head = key if is_property else key + _arguments(value, skip=1)
            parts.append(f"- **`{head}`** " + textwrap.indent(text, "  ").lstrip())
    return parts


def _call(name, member):
    line = f"{name}{_arguments(member)}"
    return (
        "```\n"
        + textwrap.fill(line, 96, subsequent_indent="    ", break_on_hyphens=False)
        + "\n```"
    )


def _arguments(member, skip=0):
    """The parameters, without types, and with defaults that are the same in every process."""

    class Named(str):
        __repr__ = str.__str__

    def bare(parameter):
        default = parameter.default
        if inspect.isfunction(default):
            default = Named(default.__name__)
        return parameter.replace(annotation=parameter.empty, default=default)

    try:
        parameters = list(inspect.signature(member).parameters.values())[skip:]
    except ValueError:
        return "()"
    return str(inspect.Signature(map(bare, parameters)))


def _prose(member):
    """A docstring, with its sections as lists."""

    def listed(match):
        items = re.split(r"^    (?=\S)", match[2], flags=re.MULTILINE)[1:]
        pairs = (" ".join(item.split()).split(": ", 1) for item in items)
        label = "Attributes:\n\n" * (match[1] == "Attributes")
        return label + "".join(f"- `{name}`: {text}\n" for name, text in pairs)

    return _SECTIONS.sub(listed, inspect.getdoc(member) or "").strip()


if __name__ == "__main__":
    TARGET.write_text(page(), encoding="utf-8")
