"""The backends. No GPU is needed: OpenACC is built to PTX, and run on the host."""

import gc
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from cases import CASES, make_case, silence, worst

import symfwi as fw
from symfwi.backend.devices import openacc as device
from symfwi.backend.devices.resident import DeviceBuffers
from symfwi.backend.toolchain import compiler
from symfwi.backend.toolchain.targets import Target, current_target
from symfwi.cli import main
from symfwi.errors import CompilerError, DeviceError, OptionError
from symfwi.jobs.physics import SYSTEMS

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")
GPU, HOST = Target("openacc"), Target("openacc-host")
BUILT_IN = {
    **{name: name for name in SYSTEMS},
    "acoustic": "acoustic, walls",
    "elastic": "elastic, water under a free top",
    "maxwell": "maxwell TM",
    "maxwell_debye": "maxwell_debye TE",
    "1D": "1D viscoelastic",
    "3D": "own: relaxation, 3D",
}


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    for name in ("SYMFWI_BACKEND", "DEVITO_LANGUAGE", "DEVITO_PLATFORM", "DEVITO_ARCH"):
        monkeypatch.delenv(name, raising=False)


def case(name):
    build, walls, options = CASES[name]
    return make_case(build, walls, **options)


def has_gpu():
    try:
        return bool(device.device_count(GPU))
    except fw.SymfwiError:
        return False


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ("", Target("c")),
        ("SYMFWI_BACKEND=OpenMP DEVITO_LANGUAGE=openacc", Target("openmp")),
        ("DEVITO_LANGUAGE=openmp DEVITO_ARCH=gcc-12", Target("openmp", "gcc-12")),
        (
            "DEVITO_LANGUAGE=openacc DEVITO_PLATFORM=nvidiaX DEVITO_ARCH=nvc",
            Target("openacc", "nvc"),
        ),
        ("DEVITO_LANGUAGE=openacc", GPU),
        ("DEVITO_PLATFORM=nvidiaX", GPU),
        ("DEVITO_LANGUAGE=openacc DEVITO_PLATFORM=cpu64", HOST),
        ("SYMFWI_BACKEND=opnacc", "Did you mean 'openacc'"),
        ("DEVITO_LANGUAGE=cuda", "not supported.*SYMFWI_BACKEND=devito"),
        ("DEVITO_PLATFORM=amdgpuX", "SYMFWI_BACKEND=devito.*nvidiaX"),
        ("DEVITO_PLATFORM=intelgpuX DEVITO_LANGUAGE=openmp", "SYMFWI_BACKEND=devito"),
        ("DEVITO_ARCH=hip", "SYMFWI_BACKEND=devito"),
        ("DEVITO_PLATFORM=nvidiaX DEVITO_LANGUAGE=openmp", "DEVITO_LANGUAGE=openacc"),
    ],
)
def test_the_environment_chooses(variables, expected, monkeypatch):
    for pair in variables.split():
        monkeypatch.setenv(*pair.split("="))
    if isinstance(expected, Target):
        assert current_target() == expected
    else:
        with pytest.raises(OptionError, match=expected):
            current_target()


@pytest.mark.parametrize(
    "name", [n if n == "acoustic" else pytest.param(n, marks=pytest.mark.slow) for n in BUILT_IN]
)
def test_openacc_matches_c_and_builds_to_ptx(name, monkeypatch):
    check_openacc(*case(BUILT_IN[name]), monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"space": fw.DG(1, size=50), "time": "rk2"}, {"space": fw.SBP(2), "time": "ab3"}],
    ids=["dg", "sbp"],
)
def test_other_schemes_run_on_openacc(options, monkeypatch):
    problem = make_case(fw.equations.acoustic_first_order, {"top": "free"}, layers=False, **options)
    check_openacc(*problem, monkeypatch)


def check_openacc(solver, model, survey, monkeypatch):
    value, expected = solver.gradient(model, survey, silence(survey), wavelets=True)
    monkeypatch.setenv("SYMFWI_BACKEND", "openacc-host")
    found = solver.gradient(model, survey, silence(survey), wavelets=True)
    assert found[0] == pytest.approx(value, rel=1e-12)
    assert worst(found[1], expected) < 1e-11
    assert worst({"w": np.array(found[1].wavelets)}, {"w": np.array(expected.wavelets)}) < 1e-11

    for kernel in solver.gradient_kernels(model).values():
        try:
            binary = compiler.build(kernel.code, compiler.command(GPU))
        except CompilerError:
            if os.environ.get("CI"):
                raise
            pytest.skip("GCC's nvptx offload compiler is not installed")
        entries = set(re.findall(rb"\.entry (\w+\$_omp_fn\$\d+)", binary))
        assert len(entries) == len(kernel.launches.blocks)


@pytest.fixture(scope="module")
def long_shot():
    depth = np.linspace(0, 1, 50)
    model = fw.Model({"vp": np.tile(2000 + 800 * depth, (70, 1))}, 10.0)
    source = fw.Source("p", (300, 40), fw.ricker(18, 1e-3, 900))
    survey = fw.Survey(fw.Shot(source, fw.Receivers("p", [(100, 30), (520, 30)])), 1e-3, 900)
    return fw.Solver(fw.equations.acoustic(), boundaries=fw.CPML(8), workers=2), model, survey


@pytest.mark.parametrize("backend", ["openmp", "openacc-host"])
def test_every_call_and_storage_matches_c(backend, long_shot, monkeypatch):
    solver, model, survey = long_shot

    def results():
        found = {
            "traces": solver.simulate(model, survey)[0]["p"],
            "born": solver.born(model, survey, {"vp": 1.0})[0]["p"],
            "snapshot": solver.snapshots(model, survey, [0.15])["p"],
        }
        for storage, memory in (("auto", None), ("disk", None), ("checkpoint", "3 MB")):
            chosen = solver.replace(storage=storage, memory=memory)
            found[storage] = chosen.gradient(model, survey, silence(survey))[1]["vp"]
        return found

    monkeypatch.setattr("symfwi.modeling.storage.tapes.SEGMENT", 2**17)
    expected = results()
    monkeypatch.setenv("SYMFWI_BACKEND", backend)
    assert worst(results(), expected) < 2e-4
    pragma = "omp parallel for" if backend == "openmp" else "acc parallel"
    assert all(pragma in code for code in solver.code(model).values())


def test_fields_stay_on_the_device_which_bounds_the_storage(long_shot, monkeypatch):
    solver, model, survey = long_shot
    monkeypatch.setenv("SYMFWI_BACKEND", "openacc-host")
    moved = {}
    for room in (1e9, 3e6):
        monkeypatch.setattr(device.Device, "free_memory", lambda _, room=room: room)
        chosen = solver.replace(storage="checkpoint")
        device.TRAFFIC.clear()
        chosen.gradient(model, survey, silence(survey))
        moved[room] = {way: device.TRAFFIC[way] for way in ("upload", "download")}
    assert chosen.plan(model, survey).memory < 3e6
    # Recomputing from checkpoints moves not a byte more of the arrays, and the history never moves.
    assert moved[3e6] == moved[1e9]
    assert sum(moved[1e9].values()) < 1.5e6
    with pytest.raises(fw.errors.ResourceError, match="checkpoint"):
        solver.replace(storage="full").gradient(model, survey, silence(survey))


def test_a_missing_transfer_shows_on_the_host(long_shot, monkeypatch):
    solver, model, survey = long_shot
    monkeypatch.setenv("SYMFWI_BACKEND", "openacc-host")
    assert solver.replace().simulate(model, survey)[0]["p"].any()
    send = DeviceBuffers.send

    def forgetful(self, name, array):
        return send(self, name, 0 * array if name.endswith("input") else array)

    monkeypatch.setattr(DeviceBuffers, "send", forgetful)
    assert not solver.replace().simulate(model, survey)[0]["p"].any()


def test_workers_on_a_node_take_different_devices(tmp_path, monkeypatch):
    monkeypatch.setattr(device, "LOCKS", str(tmp_path))
    monkeypatch.setattr(device, "device_count", lambda _: 3)
    first = device.claim_devices(HOST)
    code = (
        f"from symfwi.backend.devices import openacc as device; device.LOCKS = {str(tmp_path)!r}\n"
        "claim = device.Claim(); print(claim.turn, flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdin=-1, stdout=-1) as other:
        assert other.stdout.readline() == b"1\n"
        more = [device.claim_devices(HOST) for _ in range(2)]
        assert [devices[0].number for devices in (first, *more)] == [0, 2, 0]
        other.kill()
    gc.collect()
    assert [each.number for each in device.claim_devices(HOST)] == [1, 2, 0]


def test_a_gpu_that_is_not_there_is_an_error(long_shot, monkeypatch, capsys):
    if has_gpu():
        pytest.skip("this machine has a GPU")
    monkeypatch.setenv("SYMFWI_BACKEND", "openacc")
    with pytest.raises((DeviceError, CompilerError), match=r"SYMFWI_BACKEND=c|offload"):
        long_shot[0].simulate(*long_shot[1:])
    assert main(["doctor"]) == 1
    assert "in use        openacc" in capsys.readouterr().out


def test_devitos_own_variables_give_the_code_without_a_gpu(monkeypatch):
    for name, value in {"LANGUAGE": "openacc", "PLATFORM": "nvidiaX", "ARCH": "gcc"}.items():
        monkeypatch.setenv(f"DEVITO_{name}", value)
    code = "import symfwi as fw; print(fw.Solver(fw.equations.acoustic(1)).code()['adjoint'])"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "#pragma acc parallel" in run.stdout, run.stderr


@pytest.mark.slow
def test_doctor(capsys, monkeypatch):
    assert main(["doctor", "--run", "openmp", "--size", "60"]) == 0
    said = capsys.readouterr().out
    for word in ("cores", "memory", "cache", "MPI", "openacc-host", "The gradients agree"):
        assert word in said
    monkeypatch.setenv("CC", "no-such-cc")
    assert main(["doctor"]) == 1
    assert "apt install gcc" in " ".join(capsys.readouterr().out.split())
