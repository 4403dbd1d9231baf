"""The command lines and the job keys that a release accepts."""

import argparse
import re
from unittest import mock

import tomli_w

from .shared import command

# A job that is well formed, and fails at the first thing that comes after its keys.
UNKNOWN_SYSTEM = "word"
_SMALLEST_JOB = {"system": {"name": UNKNOWN_SYSTEM}, "model": {}, "source": {"field": "p"}}


def parsed(line):
    """The options that the command makes of a line, as text. Nothing is run."""
    found = {}
    parse = argparse.ArgumentParser.parse_args

    def parse_and_stop(*arguments):
        found.update(vars(parse(*arguments)))
        raise SystemExit

    with mock.patch.object(argparse.ArgumentParser, "parse_args", parse_and_stop):
        status, printed = command(*line.split())
    assert status == 0, printed
    return {name: str(value) for name, value in found.items()}


def command_lines():
    """A line for each command, flag and choice, with the options that it sets."""
    found = {"--version": {}}
    for name in re.findall(r"^    (\w+)", command("--help")[1], re.MULTILINE):
        text = command(name, "--help")[1]
        usage = " ".join(text.split("\n\n")[0].split()[3:])
        flags = r"\[(-[\w-]+)((?:[^][]|\[[^]]*\])*)\]"
        starts = [f"{name} {words}".strip() for words in _values(re.sub(flags, "", usage))]
        defaults = parsed(starts[0])
        named = set(re.findall(r"--([\w-]+)", text))
        found |= {start: {} for start in starts}
        found[starts[0]] = {key: value for key, value in defaults.items() if key in named}
        for flag, wanted in re.findall(flags, usage):
            long_forms = re.findall(rf"^  {flag}\b[^,\n]*, (--[\w-]+)", text, re.MULTILINE)
            for spelling in [flag, *long_forms] * (flag != "-h"):
                for words in _values(wanted):
                    line = f"{starts[0]} {spelling} {words}".strip()
                    found[line] = dict(sorted(parsed(line).items() - defaults.items()))
    return found


def _values(usage):
    """Words that fit a part of a usage message."""
    if choices := re.fullmatch(r"\{(.*)\}", usage.strip()):
        return [".", ","] if choices[1] == ".,," else choices[1].split(",")
    required = re.findall(r"\w+", re.sub(r"\[.*\]", "", usage))
    every = re.findall(r"\w+", usage)
    return list(dict.fromkeys(" ".join("2" * len(words)) for words in (required, every)))


def job_keys(schema):
    """A value of each type for each top-level key of a job, from its JSON Schema.

    A table has one value for each type of each of its keys, beside the keys that it requires.
    """
    definitions = schema["$defs"]

    def values(node):
        node = definitions[node["$ref"].split("/")[-1]] if "$ref" in node else node
        if "anyOf" in node:
            return [value for option in node["anyOf"] for value in values(option)]
        if "properties" in node:
            keys = node["properties"]
            least = {key: values(keys[key])[0] for key in node.get("required", ())}
            return [least | {key: value} for key in keys for value in values(keys[key])]
        if node.get("type") == "array":
            return [[value] * node.get("minItems", 1) for value in values(node["items"])]
        if node.get("type") == "object":
            inner = node.get("additionalProperties")
            return [{"a": value} for value in values(inner if isinstance(inner, dict) else {})]
        plain = {"null": [], "boolean": [True], "integer": [1], "number": [0.5]}
        return plain.get(node.get("type"), [UNKNOWN_SYSTEM])

    keys = schema["properties"]
    return [{key: value} for key in keys for value in values(keys[key])]


def complaint_about(keys, folder):
    """What `symfwi check` says of a job with some keys."""
    (folder / "job.toml").write_text(tomli_w.dumps(_SMALLEST_JOB | keys), encoding="utf-8")
    return command("check", folder / "job.toml")[1]
