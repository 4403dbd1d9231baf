"""Write api.md from the docstrings, and job-keys.md and job.schema.json from the job's schema."""

import importlib
import inspect
import re
import textwrap
from functools import cache
from pathlib import Path

import symfwi
from symfwi.docstrings import described
from symfwi.jobs.keys.json_schema import job_schema, schema_text

FOLDER = Path(__file__).parent
# What every example takes as given, and what those of a field line need besides.
SET_UP = """\
from pathlib import Path

import numpy as np
import sympy as sp

import symfwi as fw
from symfwi import t, x, z

solver = fw.Solver(fw.equations.acoustic())
model = fw.Model({"vp": np.full((40, 30), 2000.0)}, spacing=10.0)
lens = np.zeros(model.shape)
lens[15:25, 10:20] = 100
true = model.replace(vp=model["vp"] + lens)

wavelet = fw.ricker(15, dt=0.002, nt=200)
receivers = fw.Receivers("p", [(370, depth) for depth in range(20, 280, 20)])
shots = [fw.Shot(fw.Source("p", (20, depth), wavelet), receivers) for depth in (30, 110, 190, 270)]
survey = fw.Survey(shots, dt=0.002, nt=200)
observed = solver.simulate(true, survey)

fw.write_traces("shots.sgy", survey, observed)
records = fw.read_records("shots.sgy")
"""
FIELD_SET_UP = """\
line = fw.read_records(fw.examples.refraction.shot_files(), component="vz")
picks = fw.first_breaks(line)
curve = fw.dispersion(line)
"""
# Marks a member, or all members of a protocol, as for symfwi's own packages alone.
_PRIVATE = ":meta private:"
_SECTION = re.compile(r"^(Args|Attributes|Returns|Example):\n((?:    .*\n?)+)", re.MULTILINE)
_RETURNED = (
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
)
_TYPES = {"string": "text", "integer": "whole number", "boolean": "true or false", "array": "list"}


def files():
    """The text of each file, by its name."""
    return {"api.md": api_page(), "job-keys.md": keys_page(), "job.schema.json": schema_text()}


def chapters():
    """The public functions and classes, by their names, under the title of each chapter."""
    modules = [name for name in symfwi.__all__ if inspect.ismodule(getattr(symfwi, name))]
    top = [name for name in symfwi.__all__ if name not in (*modules, *"txyz")]
    found = {"symfwi": {name: getattr(symfwi, name) for name in top}}
    for label in sorted({*modules, "torch"}):
        members = _members(getattr(symfwi, label))
        found[f"symfwi.{label}"] = {f"{label}.{name}": member for name, member in members}
    found["What calls return"] = {
        name: getattr(importlib.import_module(f"symfwi.{home}"), name) for home, name in _RETURNED
    }
    return found


@cache
def proper_names():
    """The first place at which each member stands under its own name, and not under an alias."""
    names = {}
    for members in chapters().values():
        for place, member in members.items():
            if place.split(".")[-1] == member.__name__:
                names.setdefault(member, place)
    return names


def methods(kind):
    """The public methods and properties of a class, without those of a public base class."""
    ours = [base for base in getattr(kind, "__mro__", ()) if base.__module__.startswith("symfwi")]
    shown = proper_names().keys() - {kind}
    found = {}
    for base in reversed(ours):
        if base not in shown:
            found |= vars(base)
    for base in ours:
        for key, value in vars(base).items():
            if _PRIVATE in (base.__doc__ or "") or _PRIVATE in (value.__doc__ or ""):
                found.pop(key, None)
    return {
        key: getattr(kind, key)
        for key, value in found.items()
        if hasattr(value, "__get__") and not key.startswith("_")
        if not inspect.ismemberdescriptor(value) and inspect.getdoc(getattr(kind, key))
    }


def api_page():
    """The reference of the Python interface."""
    parts = [
        "# Python reference",
        "This page lists all that is public. `make docs` writes it from the docstrings, and the "
        "tests run every example. `t`, `x`, `y` and `z` are the SymPy symbols of time and space.",
        " · ".join(f"[{title}](#{_anchor(title)})" for title in chapters()),
        "## The set-up of the examples",
        "Run this first, in an empty folder. It records a fast lens between two boreholes.",
        f"```py\n{SET_UP}```",
        "The examples that use `line`, `picks` or `curve` need a real land line too, which is "
        "downloaded on first use.",
        f"```py\n{FIELD_SET_UP}```",
    ]
    proper = proper_names()
    for title, members in chapters().items():
        parts.append(f"## {title}")
        if "." in title:
            parts.append(_prose(getattr(symfwi, title.partition(".")[2])))
        for name, member in members.items():
            is_alias = proper.get(member, name) != name
            parts.append(f"### {name}")
            parts += [f"The same as `{proper[member]}`."] if is_alias else _entry(name, member)
    return "\n\n".join(filter(None, parts)) + "\n"


def keys_page():
    """The reference of a job's keys."""
    schema = job_schema()
    parts = [
        "# Job keys",
        "This page lists every key of a [job file](jobs.md). `make docs` writes it from the schema "
        "by which jobs are checked. [Editors can use that schema](jobs.md#help-from-your-editor).",
    ]
    # The list grows as its tables name further ones.
    tables = [("Job", schema)]
    places = {"Job": ["the top of the file"]}
    rows = {}
    for name, table in tables:
        rows[name] = []
        for key, entry in table["properties"].items():
            for inner in re.findall(r"\$defs/(\w+)", str(entry)):
                if inner not in places:
                    tables.append((inner, schema["$defs"][inner]))
                path = f"`{key}`" if name == "Job" else f"{places[name][0][:-1]}.{key}`"
                places[inner] = list(dict.fromkeys([*places.get(inner, []), path]))
            default = "required" if key in table.get("required", ()) else _default(entry)
            rows[name].append(f"| `{key}` | {_kind(entry)} | {default} | {entry['description']} |")
    for name, table in tables:
        where = f"This table stands at {', '.join(places[name])}."
        parts += [f"## {name}", f"{table['description']} {where}"]
        parts.append(
            "\n".join(["| Key | Type | Default | Meaning |", "|---|---|---|---|", *rows[name]])
        )
    return "\n\n".join(parts) + "\n"


def _kind(entry):
    """The type of a key, in words."""
    if "$ref" in entry:
        name = entry["$ref"].rpartition("/")[2]
        return f"[{name}](#{name.lower()})"
    if "anyOf" in entry:
        return ", or ".join(dict.fromkeys(map(_kind, entry["anyOf"])))
    inner = entry.get("items") or entry.get("additionalProperties")
    word = _TYPES.get(entry.get("type"), entry.get("type", "any")).replace("object", "table")
    has_tables = isinstance(inner, dict) and re.search(r"\$defs/(\w+)", str(inner))
    return f"{word} of [{has_tables[1]}](#{has_tables[1].lower()})" if has_tables else word


def _default(entry):
    value = entry.get("default", "")
    text = f'"{value}"' if isinstance(value, str) else str(value).lower()
    return "" if value == "" else f"`{text}`"


def _anchor(title):
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")


def _members(module):
    if hasattr(module, "__all__"):
        found = [(name, getattr(module, name)) for name in module.__all__]
    else:
        own = vars(module).items()
        found = [(n, m) for n, m in own if getattr(m, "__module__", "") == module.__name__]
    return [(n, m) for n, m in found if callable(m) and not n.startswith("_")]


def _entry(name, member):
    if inspect.isclass(member) and issubclass(member, BaseException):
        return [_prose(member)]
    parts = [_call(name, member), _prose(member)]
    own = methods(member)
    properties = [key for key in own if not callable(own[key])]
    if properties:
        lines = (f"- `{key}`: {' '.join(inspect.getdoc(own[key]).split())}" for key in properties)
        parts += ["**Properties**", "\n".join(lines)]
    for key in (key for key in own if key not in properties):
        parts += [f"#### {name}.{key}", _call(key, own[key]), _prose(own[key])]
    return parts


def _call(name, member):
    """The parameters, without types, and with defaults that are the same in every process."""

    class Named(str):
        __repr__ = str.__str__

    def bare(parameter):
        default = parameter.default
        if inspect.isfunction(default):
            default = Named(default.__name__)
        return parameter.replace(annotation=parameter.empty, default=default)

    try:
        parameters = inspect.signature(member).parameters.values()
    except ValueError:
        return ""
    line = name + str(inspect.Signature([bare(each) for each in parameters if each.name != "self"]))
    wrapped = textwrap.fill(line, 80, subsequent_indent="    ", break_on_hyphens=False)
    return f"```text\n{wrapped}\n```"


def _prose(member):
    """A docstring, with its sections as Markdown."""
    texts = described(member)

    def rewritten(match):
        body = textwrap.dedent(match[2]).rstrip()
        if match[1] == "Example":
            return f"```pycon\n{body}\n```\n"
        if match[1] == "Returns":
            return f"**Returns:** {' '.join(body.split())}\n"
        names = re.findall(r"^(\w+):", body, re.MULTILINE)
        label = "Arguments" if match[1] == "Args" else "Attributes"
        return f"**{label}**\n\n" + "".join(f"- `{name}`: {texts[name]}\n" for name in names)

    return _SECTION.sub(rewritten, inspect.getdoc(member) or "").strip()


if __name__ == "__main__":
    for name, text in files().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
