"""All that a release offered is still there. Additions are free."""

import pytest

from .command_surface import UNKNOWN_SYSTEM, complaint_about, parsed
from .python_surface import breaks, describe, specimens
from .shared import listed, releases


@releases
def test_names_and_signatures(release, tmp_path):
    objects = specimens(tmp_path)
    found = {}
    for name, released in listed(release, "names.json"):
        try:
            found[name] = breaks(released, describe(name, objects))
        except AttributeError:
            found[name] = ["is gone"]
    assert {name: faults for name, faults in found.items() if faults} == {}


@releases
def test_commands_and_flags(release):
    for line, options in listed(release, "commands.json"):
        assert options.items() <= parsed(line).items(), line


@releases
def test_job_keys(release, tmp_path):
    past_the_keys = "symfwi: [system] "
    assert not complaint_about({"no_such_key": 1}, tmp_path).startswith(past_the_keys)
    for keys in listed(release, "job-keys.json"):
        complaint = complaint_about(keys, tmp_path)
        assert complaint.startswith(past_the_keys) and UNKNOWN_SYSTEM in complaint, keys


def released_function(model, survey=None, *, seed=0, **options):
    """Stands for a function of a release."""


@pytest.mark.parametrize(
    ("present", "words"),
    [
        (lambda model, survey=None, seed=0, shot=1, *, new=2, **more: None, ""),
        (lambda model, survey=None, **options: None, "has lost seed"),
        (lambda start, survey=None, *, seed=0, **options: None, "has lost model"),
        (lambda model, shot=1, survey=None, *, seed=0, **options: None, "has moved survey"),
        (lambda model, *, survey=None, seed=0, **options: None, "takes survey as KEYWORD_ONLY"),
        (lambda model, /, survey=None, *, seed=0, **options: None, "takes model as POSITIONAL"),
        (lambda model, survey=None, *, seed=1, **options: None, "default of seed"),
        (lambda model, survey, *, seed=0, **options: None, "default of survey"),
        (lambda model, survey=None, *, shot, seed=0, **options: None, "demands the new shot"),
        (lambda model, survey=None, *, seed=0: None, "any number of options"),
        (3.0, "is a value"),
    ],
)
def test_which_changes_of_a_signature_are_breaks(present, words):
    def described(member):
        return describe("Holder.member", {"Holder": type("Holder", (), {"member": member})()})

    found = breaks(described(released_function), described(present))
    assert words in " ".join(found)
    assert bool(found) == bool(words)
