"""SYMFWI_BACKEND=devito, against the tuned kernels, with which it shares no scheduling."""

import re
from pathlib import Path
from types import ModuleType

import devito
import numpy as np
import pytest
from cases import CASES, inner_product, make_case, silence, worst

import symfwi as fw
from symfwi.backend import portable

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")


def on_both(monkeypatch, results):
    """How far Devito's own Operators are from the tuned kernels, in a dict of arrays."""
    monkeypatch.setenv("SYMFWI_BACKEND", "c")
    expected = results()
    monkeypatch.setenv("SYMFWI_BACKEND", "devito")
    return worst(results(), expected)


def check_case(solver, model, survey, monkeypatch):
    """Traces and all gradients agree, and both backends pass the dot test."""

    def results():
        traces = {}

        def probe(simulated, _, dt):
            traces.update({f"traces of {name}": array for name, array in simulated.items()})
            weights = {name: array / np.sum(array**2) for name, array in simulated.items()}
            return inner_product(simulated, weights, dt)

        value, gradient = solver.gradient(
            model, survey, silence(survey), misfit=probe, wavelets=True
        )
        returned = sum(s.wavelet @ w for s, w in zip(survey[0].sources, gradient.wavelets[0]))
        assert abs(returned / value - 1) < 1e-12
        return {**traces, **gradient, "wavelets": np.array(gradient.wavelets)}

    assert on_both(monkeypatch, results) < 1e-10
    assert all("struct profiler" in code for code in solver.code(model).values())


MARKS = {"acoustic, walls": [], "elastic, water under a free top": [pytest.mark.slow]}


def with_marks(name):
    return pytest.param(name, marks=MARKS.get(name, [pytest.mark.slow, pytest.mark.long]))


@pytest.mark.parametrize("name", [with_marks(name) for name in CASES])
def test_every_system_and_boundary(name, monkeypatch):
    build, walls, options = CASES[name]
    check_case(*make_case(build, walls, **options), monkeypatch)


@pytest.fixture(scope="module")
def smooth_shots():
    """Two shots in float32, long enough for a history to be sampled."""
    depth = np.linspace(0, 1, 30)
    model = fw.Model({"vp": np.tile(2000 + 800 * depth, (40, 1))}, 10.0)
    line = fw.Receivers("p", [(100, 30), (320, 35)])
    shots = [fw.Shot(fw.Source("p", (x, 40), fw.ricker(18, 1e-3, 500)), line) for x in (60, 255)]
    walls = {"all": fw.CPML(8), "top": "free"}
    solver = fw.Solver(fw.equations.acoustic(), boundaries=walls, workers=2)
    return solver, model, fw.Survey(shots, 1e-3, 500)


@pytest.mark.slow
def test_every_call_and_storage_in_float32(smooth_shots, monkeypatch):
    solver, model, survey = smooth_shots
    assert solver.plan(model, survey).sampling > 1

    def results():
        found = {
            "traces": solver.simulate(model, survey)[1]["p"],
            "snapshot": solver.snapshots(model, survey, [0.15])["p"],
        }
        tight = solver.replace(storage="full", workers=1).plan(model, survey).memory // 2
        for storage, memory in (("sampled", None), ("disk", None), ("checkpoint", tight)):
            chosen = solver.replace(storage=storage, memory=memory)
            found[storage] = chosen.gradient(model, survey, silence(survey))[1]["vp"]
        return found

    monkeypatch.setattr("symfwi.modeling.storage.tapes.SEGMENT", 2**18)
    assert on_both(monkeypatch, results) < 1e-5

    # In float32 the tuned Born traces carry 1e-5 of round-off themselves, and are no reference.
    found = solver.born(model, survey, {"vp": 1.0})[1]
    monkeypatch.setenv("SYMFWI_BACKEND", "c")
    assert worst(found, solver.replace(dtype="float64").born(model, survey, {"vp": 1.0})[1]) < 1e-5


@pytest.mark.slow
def test_an_inversion_takes_the_same_path_under_openmp(smooth_shots, monkeypatch):
    monkeypatch.setenv("DEVITO_LANGUAGE", "openmp")
    solver, model, survey = smooth_shots
    observed = solver.simulate(model.replace(vp=1.02 * model["vp"]), survey)

    def results():
        result = fw.invert(solver, model, survey, observed, iterations=2)
        return {"change": result.model["vp"] - model["vp"]}

    assert on_both(monkeypatch, results) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"space": fw.SBP(2), "time": "rk2"},
        pytest.param({"time": "ab3"}, marks=pytest.mark.long),
        pytest.param({"time": "rk4"}, marks=pytest.mark.long),
    ],
    ids=["sbp", "ab3", "rk4"],
)
def test_other_schemes(options, monkeypatch):
    problem = make_case(fw.equations.acoustic_first_order, {"top": "free"}, layers=False, **options)
    check_case(*problem, monkeypatch)


def test_a_mesh_is_refused_by_name(monkeypatch):
    problem = make_case(
        fw.equations.acoustic_first_order, {}, layers=False, space=fw.DG(1, size=50)
    )
    monkeypatch.setenv("SYMFWI_BACKEND", "devito")
    with pytest.raises(fw.errors.OptionError, match=r"space=DG.*SYMFWI_BACKEND=c"):
        problem[0].simulate(*problem[1:])


@pytest.mark.parametrize(
    ("variables", "pragma"),
    [
        ("DEVITO_LANGUAGE=openmp", "#pragma omp parallel"),
        ("DEVITO_PLATFORM=nvidiaX", "#pragma acc parallel"),
        ("DEVITO_PLATFORM=amdgpuX", "#pragma omp target teams"),
        ("DEVITO_PLATFORM=intelgpuX DEVITO_LANGUAGE=openmp", "#pragma omp target teams"),
    ],
)
def test_devitos_variables_choose_the_device(variables, pragma, monkeypatch):
    for pair in f"SYMFWI_BACKEND=devito {variables}".split():
        monkeypatch.setenv(*pair.split("="))
    assert all(pragma in code for code in fw.Solver(fw.equations.acoustic(1)).code().values())


def test_devitos_variable_chooses_the_compiler(smooth_shots, monkeypatch):
    solver, model, survey = smooth_shots
    for arch in ("gcc", "clang"):
        monkeypatch.setenv("DEVITO_ARCH", arch)
        assert solver.to_devito(model, survey).options["compiler"] == arch


def test_only_public_names_of_devito_are_used():
    for file in Path(portable.__file__).parent.glob("*.py"):
        source = file.read_text()
        assert not re.search(r"from devito\b|import devito\.", source), file.name
        for name in re.findall(r"(?<![\w.`\"])devito\.(\w+)", source):
            assert not name.startswith("_")
            assert not isinstance(getattr(devito, name), ModuleType), name
