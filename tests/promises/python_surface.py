"""The names, signatures and attributes that programs may use, and which changes break them."""

import dataclasses
import importlib
import inspect
import re

import numpy as np

import symfwi as fw

from .shared import line_model, line_solver, line_survey

_PROTOCOLS = {"__call__", "__contains__", "__getitem__", "__iter__", "__len__", "__matmul__"}
_BY_POSITION = {"POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"}
_VARIADIC = {"VAR_POSITIONAL", "VAR_KEYWORD"}


def specimens(folder):
    """An object of each public class that holds data, by its name in the reference."""
    solver, model, survey = line_solver(), line_model(), line_survey()
    observed = solver.simulate(model.replace(vp=2100.0), survey)
    problem = solver, model, survey, observed

    def interrupt(_):
        raise KeyboardInterrupt

    try:
        fw.invert(*problem, callback=interrupt, progress=False)
    except KeyboardInterrupt as caught:
        interruption = caught
    objective = fw.Objective(*problem, holdout=1)
    tuning = fw.tune(objective, trials=1, shots=2)
    mesh = fw.Mesh([0.0, 4.0, 8.0], [[0, 1], [1, 2]])
    fw.write_traces(folder / "traces.h5", survey, observed)
    (folder / "table.csv").write_text("x,z\n1,2\n3,4\n")
    return {
        "Result": interruption.result,
        "Iteration": interruption.result.history[0],
        "Interrupted": interruption,
        "Gradient": solver.gradient(model, survey, observed)[1],
        "Plan": solver.plan(model, survey),
        "Semidiscrete": solver.replace(space=fw.SBP(2), time="rk4").semidiscrete(model),
        "TaylorTest": fw.taylor_test(*problem),
        "Tuning": tuning,
        "Trial": tuning.trials[0],
        "Setting": fw.examples.source_estimation.wavelet_study(),
        "symfwi.Jacobian": fw.Jacobian(solver, model, survey),
        "symfwi.Mesh": mesh,
        "symfwi.MeshModel": fw.MeshModel({"vp": np.ones(2)}, mesh),
        "symfwi.Model": model,
        "symfwi.Objective": objective,
        "symfwi.Receivers": survey[0].receivers[0],
        "symfwi.Shot": survey[0],
        "symfwi.Solver": solver,
        "symfwi.Source": survey[0].sources[0],
        "symfwi.Survey": survey,
        "symfwi.System": solver.system,
        "symfwi.errors.ModelError": fw.errors.ModelError("A fault."),
        "symfwi.io.Records": fw.read_records(folder / "traces.h5"),
        "symfwi.io.Table": fw.io.read_table(folder / "table.csv"),
        "symfwi.io.Traces": fw.read_traces(folder / "traces.h5"),
    }


def find(name, objects):
    """What a dotted name stands for. An attribute is looked up on the specimen of its class."""
    owner, _, last = name.rpartition(".")
    if not owner:
        return fw if name == "symfwi" else type(objects[name])
    if owner in objects and last in getattr(objects[owner], "__dict__", ()):
        return getattr(objects[owner], last)
    parent = find(owner, objects)
    return _fields(parent)[last] if last in _fields(parent) else getattr(parent, last)


def surface(objects):
    """A description of all that is public, by dotted name."""
    found = {}
    for name in ["symfwi", "symfwi.torch", *(name for name in objects if "." not in name)]:
        _collect(name, objects, found)
    return dict(sorted(found.items()))


def describe(name, objects):
    member = find(name, objects)
    if inspect.ismodule(member):
        return {"kind": "module", "imports": _imports(name)}
    if inspect.isclass(member):
        bases = [base.__name__ for base in member.__mro__[1:] if _is_public(base)]
        return {"kind": "class", "parameters": _parameters(member), "bases": bases}
    if inspect.isroutine(member) and callable(member):
        return {"kind": "function", "parameters": _parameters(member)}
    return {"kind": "value"}


def breaks(released, present):
    """How a member's present description can break a program written for its released one."""
    if present["kind"] != released["kind"]:
        return [f"was a {released['kind']}, and is a {present['kind']}"]
    lost = set(released.get("bases", ())) - set(present.get("bases", ()))
    found = [f"does not derive from {base}" for base in sorted(lost)]
    if released.get("imports") and not present["imports"]:
        found.append("cannot be imported")
    if released.get("parameters") is not None:
        found += _parameter_breaks(released["parameters"], present["parameters"] or [])
    return found


def _parameter_breaks(released, present):
    """Each parameter is [name, kind], followed by its default if it has one."""
    found = []
    unmatched = {parameter[0]: parameter for parameter in present}
    for position, (name, kind, *default) in enumerate(released):
        if kind in _VARIADIC:
            if not any(parameter[1] == kind for parameter in present):
                found.append(f"does not take any number of {name}")
            continue
        if kind == "POSITIONAL_ONLY" and position < len(present):
            name = present[position][0]
        if name not in unmatched:
            found.append(f"has lost {name}")
            continue
        match = unmatched.pop(name)
        if match[1] not in (kind, "POSITIONAL_OR_KEYWORD"):
            found.append(f"takes {name} as {match[1]}, not as {kind}")
        elif kind in _BY_POSITION and present.index(match) != position:
            found.append(f"has moved {name}")
        if default and match[2:] != default:
            found.append(f"has changed the default of {name} from {default[0]}")
    for name, kind, *default in unmatched.values():
        if not default and kind not in _VARIADIC:
            found.append(f"demands the new {name}")
    return found


def _collect(name, objects, found):
    found[name] = describe(name, objects)
    member = find(name, objects)
    if inspect.ismodule(member):
        children = _module_members(member)
    elif inspect.isclass(member):
        children = _class_members(member, objects.get(name))
    else:
        children = []
    for child in children:
        _collect(f"{name}.{child}", objects, found)


def _module_members(module):
    if hasattr(module, "__all__"):
        return module.__all__
    own = vars(module).items()
    names = [name for name, member in own if getattr(member, "__module__", "") == module.__name__]
    names = [name for name in names if callable(getattr(module, name))]
    if module.__name__.startswith("symfwi.examples."):
        # Of an example, only what the table of examples lists is public.
        return [name for name in names if re.search(rf"\.{name}\b", fw.examples.__doc__)]
    return [name for name in names if not name.startswith("_")]


def _class_members(kind, specimen):
    """Documented methods and properties, protocols, and attributes that the reference names."""
    names = set(_fields(kind)) | {name for name in _PROTOCOLS if name in dir(kind)}
    for base in (base for base in kind.__mro__ if base.__module__.startswith("symfwi")):
        for name, member in vars(base).items():
            is_method = hasattr(member, "__get__") and not name.startswith("_")
            if is_method and inspect.getdoc(getattr(kind, name)):
                names.add(name)
    named = set(re.findall(r"\w+", f"{inspect.getdoc(kind)} {_parameters(kind)}"))
    attributes = set(getattr(specimen, "__dict__", ())) & named
    return names | {name for name in attributes if not name.startswith("_")}


def _fields(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {field.name: field for field in fields if not field.name.startswith("_")}


def _parameters(member):
    try:
        parameters = inspect.signature(member).parameters.values()
    except ValueError:
        return None
    found = []
    for parameter in parameters:
        found.append([parameter.name, parameter.kind.name])
        if inspect.isfunction(parameter.default):
            found[-1].append(parameter.default.__name__)
        elif parameter.default is not parameter.empty:
            found[-1].append(repr(parameter.default))
    return found


def _is_public(base):
    """Whether programs may rely on a base class, as in `isinstance` or `except`."""
    if base.__module__.startswith("symfwi"):
        return base.__name__ in {*dir(fw), *dir(fw.errors)}
    return base.__name__ in {"Mapping", "Sequence", "LinearOperator"} or issubclass(
        base, BaseException
    )


def _imports(name):
    try:
        importlib.import_module(name)
    except ModuleNotFoundError:
        return False
    return True
