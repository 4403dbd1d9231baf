"""The reference is current and complete, and each of its examples runs."""

import doctest
import inspect
import json
import re
import runpy
import tomllib
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import matplotlib.pyplot as plt
import pytest
from support import data_file

import symfwi as fw
from symfwi.cli import main
from symfwi.docstrings import described

ROOT = Path(__file__).parent.parent
REFERENCE = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "reference.py")))
# Calls return these, and users do not make them.
RETURNED = {*REFERENCE.chapters()["What calls return"], "JobResult", "Posterior", "Resolution"}
RETURNED |= {"StartingModel", "Tomogram", "io.Records", "io.Table", "io.Traces"}
# These take seconds: they compile other kernels, or read public data.
SLOW = re.compile(r"\b(line|picks|curve|capture|devito|to_devito|operators|run_job|torch)\b")


def public():
    """Each public function, class and method by its name, with its class if it has one."""
    found = {}
    for member, name in REFERENCE.proper_names().items():
        if not (inspect.isclass(member) and issubclass(member, BaseException)):
            found[name] = member, None
            methods = REFERENCE.methods(member).items()
            found |= {f"{name}.{key}": (call, member) for key, call in methods if callable(call)}
    return found


def example(member):
    return (inspect.getdoc(member) or "").partition("\nExample:\n")[2]


@cache
def field_line():
    data_file("field_refraction_refrapy")
    scope = {"fw": fw}
    exec(REFERENCE.FIELD_SET_UP, scope)
    return scope


def test_the_reference_is_that_of_the_docstrings_and_the_schema():
    for name, text in REFERENCE.files().items():
        assert text == (ROOT / "docs" / name).read_text(encoding="utf-8"), "run make docs"


def test_everything_public_states_its_arguments_its_result_and_an_example():
    everything = {name: member for name, (member, _) in public().items()}
    shown = "".join(map(example, everything.values()))
    gaps = []
    for name, (member, owner) in public().items():
        if name in RETURNED:
            continue
        signature = inspect.signature(member)
        gaps += [
            f"{name}: {key}" for key in signature.parameters.keys() - {"self", *described(member)}
        ]
        is_silent = inspect.isclass(member) or signature.return_annotation == "None"
        if not is_silent and "\nReturns:\n" not in inspect.getdoc(member):
            gaps.append(f"{name}: Returns")
        # A method may show in the example of its class, or of the call that returns its object.
        is_shown = owner and f".{member.__name__}(" in (example(owner) or shown)
        if not (example(member) or is_shown):
            gaps.append(f"{name}: Example")
    assert len(everything) > 180
    assert gaps == []


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(text, id=name, marks=[pytest.mark.slow] if SLOW.search(text) else [])
        for name, (member, _) in public().items()
        if (text := example(member))
    ],
)
def test_the_examples_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = dict(field_line()) if re.search(r"\b(line|picks|curve|capture)\b[,.)]", text) else {}
    exec(REFERENCE.SET_UP, scope)
    report = []
    test = doctest.DocTestParser().get_doctest(text, scope, "example", None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, out=report.append)
    plt.close("all")
    assert outcome.attempted and not outcome.failed, "".join(report)


@pytest.fixture
def validator(capsys):
    assert main(["schema"]) == 0
    schema = json.loads(capsys.readouterr().out)
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_the_schema_describes_every_key(validator):
    tables = {"Job": validator.schema, **validator.schema["$defs"]}
    keys = {
        (name, key): entry for name in tables for key, entry in tables[name]["properties"].items()
    }
    assert len(keys) > 200
    assert [place for place, entry in keys.items() if not entry["description"]] == []


def test_the_schema_takes_real_jobs_and_refuses_mistakes(validator):
    manual = re.findall("```toml\n(.*?)```", (ROOT / "docs/jobs.md").read_text(), re.DOTALL)
    paths = [ROOT / "symfwi/jobs/commands/starter.toml", *ROOT.glob("tests/stored/job-*/*.toml")]
    for text in ["".join(manual), *(path.read_text() for path in paths)]:
        validator.validate(job := tomllib.loads(text))
    for mistake in (
        {"invertion": {}},
        {"inversion": {"stages": [{"bnd": 5}]}},
        {"solver": {"order": "eight"}},
        {"source": {}},
    ):
        assert not validator.is_valid(job | mistake), mistake
