"""What the openacc backend would ask of a GPU, counted by a stand-in for its driver."""

import os
import re
import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest
from cases import CASES, make_case, silence, worst
from stand_in_gpu import calls_of, ptx_of, time_loops

import symfwi as fw
from symfwi.backend.devices import openacc as device
from symfwi.backend.toolchain import compiler
from symfwi.backend.toolchain.targets import Target
from symfwi.errors import CompilerError

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")

# An elastic gradient of the size of the benchmark K1. It leaves its number of steps in a file.
GRADIENT = """
import warnings
import numpy as np
import symfwi as fw

warnings.simplefilter("ignore")
vp = np.tile(np.linspace(1800, 4700, 174, dtype="f4"), (500, 1))
model = fw.Model({{"vp": vp, "vs": vp / 1.75, "rho": 310 * vp**0.25}}, 20.0)
line = fw.Receivers(["vx", "vz"], model.drape(np.arange(1000, 9000, 20.0), 40))
places = model.drape(np.linspace(4000, 6000, {shots}), 40)
sources = [fw.Source("explosion", place, fw.ricker(7, 1.5e-3, {nt})) for place in places]
survey = fw.Survey([fw.Shot(source, line) for source in sources], 1.5e-3, {nt})
solver = fw.Solver(fw.equations.elastic(), boundaries={{"top": {top!r}}}, storage={storage!r})
solver.gradient(model, survey, [dict.fromkeys(["vx", "vz"], np.ones((400, {nt})))] * {shots})
with open({file!r}, "w") as file:
    file.write(str(solver.plan(model, survey).steps))
"""


@pytest.fixture(scope="module")
def gpu_compiler():
    command = compiler.command(Target("openacc"))
    try:
        compiler.build(compiler.PLAIN_PROBE, command)
    except CompilerError:
        if os.environ.get("CI"):
            raise
        pytest.skip("GCC's nvptx offload compiler is not installed")
    return command


@pytest.fixture
def gradient(gpu_compiler, tmp_path):
    def run(top="absorbing", shots=1, nt=2000, storage="auto", **machine):
        """The driver's calls, and the time steps of a shot."""
        file = tmp_path / "steps"
        code = GRADIENT.format(top=top, shots=shots, nt=nt, storage=storage, file=str(file))
        return calls_of(code, tmp_path, **machine), int(file.read_text())

    return run


@pytest.mark.parametrize("top", ["absorbing", pytest.param("free", marks=pytest.mark.slow)])
def test_a_time_loop_is_a_few_launches_a_step_and_nothing_else(top, gradient):
    calls, steps = gradient(top)
    for kernel, most in {"forward": 4, "adjoint": 5}.items():
        (loop,) = time_loops(calls, kernel)
        assert steps <= len(loop) <= most * steps
    assert min(call.threads for call in calls if call.kind == "launch") >= 128
    # What is left does not grow with the steps.
    others = Counter(call.kind for call in calls if call.kind != "launch")
    assert others["wait"] > 0
    assert others.total() < 150


@pytest.mark.slow
def test_checkpoints_on_a_small_device_interrupt_no_loop(gradient):
    calls, steps = gradient(storage="checkpoint", device_bytes=4e8)
    assert sum(call.bytes for call in calls if call.kind == "allocate") < 4e8
    first, again = time_loops(calls, "forward")
    (backwards,) = time_loops(calls, "adjoint")
    assert min(map(len, (first, again, backwards))) > steps


@pytest.mark.slow
def test_small_shots_share_their_launches_and_go_round_the_devices(gradient):
    calls, steps = gradient(shots=12, nt=400, devices=2)
    alone, _ = gradient(nt=400)
    widest = max(call.blocks for call in alone if call.kernel == "forward")
    for number in (0, 1):
        own = [call for call in calls if call.device == number]
        (loop,) = time_loops(own, "forward")
        assert len(loop) <= 4 * steps
        assert max(call.blocks for call in loop) > 5 * widest


@pytest.mark.slow
def test_elastic_kernels_keep_their_values_in_registers(gpu_compiler, tmp_path, monkeypatch):
    monkeypatch.setenv("SYMFWI_BACKEND", "openacc-host")
    for code in fw.Solver(fw.equations.elastic()).code().values():
        # A thread's number counts through a plane as that lies in memory.
        assert re.search(r"cell = task->low\[0\] \* z_length \+ number;", code)
        assert "*const state = all_state + cell;" in code
        ptx = ptx_of(compiler.build(code, gpu_compiler))
        assert "%tid.x" in ptx
        assert not re.search(r"\.local|\bcall\b|\batom\.", ptx)
        # NVIDIA's assembler, if it is there, tells whether the real registers suffice.
        if shutil.which("ptxas"):
            (file := tmp_path / "kernel.ptx").write_text(ptx)
            command = ["ptxas", "-v", "-c", "-arch=sm_80", file, "-o", os.devnull]
            said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
            assert set(re.findall(r"(\d+) bytes spill", said)) == {"0"}


def several_shots(name):
    """A case's shot, and two more whose sources and receivers are fewer and elsewhere."""
    build, walls, options = CASES[name]
    solver, model, survey = make_case(build, walls, **options)
    (shot,) = survey
    source = shot.sources[0]
    shots = [shot]
    for count, (field, positions) in zip((1, 2), [*shot.positions.items()] * 2):
        moved = fw.Source(source.field, positions[-count], count * source.wavelet)
        shots.append(fw.Shot(moved, fw.Receivers(field, positions[:count])))
    return solver, model, fw.Survey(shots, survey.dt, survey.nt)


@pytest.mark.parametrize(
    "name",
    ["acoustic, walls", pytest.param("elastic, water under a free top", marks=pytest.mark.slow)],
)
def test_batched_shots_match_c_in_any_order_of_the_threads(name, monkeypatch):
    solver, model, survey = several_shots(name)
    value, expected = solver.gradient(model, survey, silence(survey))

    sizes = []
    carry_out = device.Device.carry_out

    def counting(self, lists, stop):
        sizes.append(len(lists))
        carry_out(self, lists, stop)

    monkeypatch.setattr(device.Device, "carry_out", counting)
    monkeypatch.setenv("SYMFWI_BACKEND", "openacc-host")
    results = []
    for flags in ("", "'-DTHREAD(turn,threads)=((threads)-1-(turn))'"):
        monkeypatch.setenv("SYMFWI_CFLAGS", flags)
        results.append(solver.replace(workers=2).gradient(model, survey, silence(survey)))
    (found, in_order), (_, backwards) = results
    assert max(sizes) == 3
    assert found == pytest.approx(value, rel=1e-12)
    assert worst(in_order, expected) < 1e-11
    assert all(np.array_equal(in_order[name], backwards[name]) for name in expected)


def test_a_shot_that_fails_does_not_leave_its_batch_waiting(monkeypatch):
    monkeypatch.setenv("SYMFWI_BACKEND", "openacc-host")
    solver, model, survey = several_shots("acoustic, walls")

    def fussy(simulated, observed, dt):
        if sum(map(len, simulated.values())) == 1:
            raise ZeroDivisionError
        return 0.0, simulated

    with pytest.raises(ZeroDivisionError):
        solver.gradient(model, survey, silence(survey), misfit=fussy)
    assert solver.gradient(model, survey, silence(survey))[0] > 0


@pytest.mark.slow
def test_the_doctor_finds_out_a_device_that_computes_nothing(gpu_compiler, tmp_path, capfd):
    code = "from symfwi.cli import main; assert main('doctor --run openacc --size 60'.split()) == 1"
    calls_of(code, tmp_path)
    said = capfd.readouterr()
    assert "times as fast" in said.out
    assert "wrong here, in: traces, gradient" in said.err
