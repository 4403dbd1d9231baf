"""Read a job file, and turn whatever is wrong with it into one message with its place."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from symfwi.errors import JobError, SymfwiError, choices
from symfwi.io import read_text
from symfwi.jobs.keys import schema
from symfwi.jobs.keys.tables import spelling

# The keys and list indices that lead from the top of a job to one of its values.
Place = list[str | int]

# In bytes.
_LARGEST = 2**24
# What a line that is not TOML probably meant, by a pattern that it shows.
_HINTS = {
    "\xa0": "Replace the no-break space by a plain one.",
    "[\u201c\u201d\u2018\u2019]": "Use straight quotes.",
    r"\\": "Write paths with / and not with a backslash.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point, and lists in [brackets].",
    ";": "Separate the items of a list with commas, and start a comment with #.",
    r"=\s*(?i:true|false|yes|no)\s*$": "Write true or false in small letters.",
    r"=\s*[^\s\d\"'\[{+-]": "Put text in quotes, and a digit before a decimal point.",
    r"^[^=\[\]]*$": "A title or a note must start with #.",
}
# What a value should have been, by the type of pydantic's error.
_WANTED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in [brackets]",
    "dict_type": "a table",
    "model_type": "a table",
}


def read_job(path: Path) -> schema.Job:
    """The checked job, with every path made absolute."""
    if path.is_file() and path.stat().st_size > _LARGEST:
        raise JobError(
            f"{path} is too large for a job. Name a TOML file; `symfwi init` writes one."
        )
    text = read_text(path)
    try:
        given = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as problem:
        raise JobError(_syntax_complaint(path, text, str(problem))) from None
    version = _child(given, "version")
    if isinstance(version, int) and version > schema.VERSION:
        raise JobError(
            f"{path} has version {version}, and this symfwi reads up to {schema.VERSION}. Upgrade."
        )
    try:
        return schema.Job.model_validate(given, context={"folder": str(path.absolute().parent)})
    except ValidationError as problem:
        place, complaint = _complaint(given, problem.errors())
        raise JobError(f"{path}{_line_of(text, place)}: {complaint}") from None


@contextmanager
def section(name: str) -> Iterator[None]:
    """Say in which table of the job an error has its cause."""
    try:
        yield
    except JobError:
        raise
    except SymfwiError as problem:
        raise JobError(f"[{name}] {problem}") from problem


def _syntax_complaint(path: Path, text: str, message: str) -> str:
    """The line at which tomllib stopped, its reason, and a guess at what was meant."""
    lines = text.rstrip("\n").split("\n")
    stated = re.search(r"at line (\d+)", message)
    number = min(int(stated[1]), len(lines)) if stated else len(lines)
    line = lines[number - 1].strip()
    code = line.split("#")[0]
    hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, code)), "")
    cause = message.split(" (at")[0]
    return f"{path}, line {number}: {line[:80]!r} is not TOML. {cause}. {hint}".strip()


def _complaint(given: dict[str, Any], errors: list[Any]) -> tuple[Place, str]:
    """The one error that says most. A value that fits none of several types has one for each."""
    placed = [(_place(given, error["loc"]), error) for error in errors]
    for place, error in placed:
        if error["type"] == "key":
            return [*place, error["ctx"]["key"]], _key_complaint(place, **error["ctx"])

    first_place, _ = placed[0]
    within = [(at, error) for at, error in placed if at[: len(first_place)] == first_place]
    place, error = max(within, key=_precision)
    name = _dotted(place)
    if error["type"] == "missing":
        return place, f"{name or 'The job'} needs {error['loc'][-1]!r}."
    if error["type"] == "value_error":
        return place, f"{name}: {error['ctx']['error']}"
    shown = f"{name} = {error['input']!r:.60}"
    if error["type"] not in _WANTED:
        return place, f"{shown}: {error['msg'].replace(' after validation', '')}."
    wanted = dict.fromkeys(_WANTED[other["type"]] for at, other in within if at == place)
    return place, f"{shown} must be {' or '.join(wanted)}."


def _precision(placed: tuple[Place, Any]) -> tuple[int, bool]:
    """An error says more if it lies deeper, and then if it is about more than a type."""
    place, error = placed
    return len(place), error["type"] not in _WANTED


def _key_complaint(place: Place, key: str, known: list[str], twice: bool) -> str:
    name = _dotted([*place, key])
    if twice:
        return f"{name} is given twice, in different spellings. Remove one."
    homes = _homes(spelling(key))
    elsewhere = f" {key!r} belongs in {' or '.join(homes)}." if homes else ""
    return f"{name} is not a key. {choices(spelling(key), known)}{elsewhere}"


def _homes(key: str) -> list[str]:
    """The parts of a job that do have a key."""
    homes = []
    for name in schema.Job.model_fields:
        table = getattr(schema, name.title(), None)
        if key in getattr(table, "model_fields", ()):
            homes.append(f"[{name}]")
    if key in schema.Job.model_fields:
        homes.append("the top of the job")
    return homes


def _place(given: Any, location: Sequence[str | int]) -> Place:
    """The part of pydantic's location that is in the file; the rest names types."""
    place = []
    for step in location:
        child = _child(given, step)
        if child is not None:
            given = child
            place.append(step)
    return place


def _child(parent: Any, step: str | int) -> Any:
    """A list's item, or a table's value under a key in any spelling; else None."""
    if isinstance(parent, list):
        return parent[step] if isinstance(step, int) else None
    if not isinstance(parent, dict):
        return None
    if step in parent:
        return parent[step]
    return next((value for key, value in parent.items() if spelling(key) == step), None)


def _dotted(place: Place) -> str:
    """A place as messages write it, such as `inversion.stages[2].band`, counting from 1."""
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place)
    return "".join(steps).lstrip(".")


def _line_of(text: str, place: Place) -> str:
    """The line of a place, found by looking for each of its keys after the one before."""
    lines = [spelling(line.split("#")[0]) for line in text.split("\n")]
    number = None
    for step, following in zip(place, [*place[1:], None]):
        if isinstance(step, int):
            continue
        key = re.compile(rf"(^|[\[{{,.\s\"']){re.escape(spelling(step))}[\"']?\s*[=.\]]")
        hits = [k for k in range(number or 0, len(lines)) if key.search(lines[k])]
        # Each table of a list has a [[header]] of its own.
        headers = [k for k in hits if lines[k].startswith("[[") and f"{step}]]" in lines[k]]
        if isinstance(following, int) and following < len(headers):
            hits = headers[following:]
        if hits:
            number = hits[0]
    return "" if number is None else f", line {number + 1}"
