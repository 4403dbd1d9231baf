"""Every way of keeping the wavefield, the plan, and the work that the solver may skip."""

import tempfile
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from support import misfit

import symfwi as fw
from symfwi import equations as eq
from symfwi.backend.tuned import host_stepper, pipeline, tiling
from symfwi.errors import ResourceError
from symfwi.modeling.parallel import budget
from symfwi.modeling.storage import compression, tapes


def make_case(system, shape=(150, 70), nt=500, shots=1, **options):
    """A rough truth, a smooth model, and a survey along the top."""
    random, ndim = np.random.default_rng(0), len(shape)
    trend = np.linspace(1, 1.5, shape[-1]) * np.ones(shape)
    smooth = fw.Model({"vp": 2200 * trend, "vs": 1300 * trend, "rho": 1900 * trend**0.5}, 10.0)
    bumps = {name: gaussian_filter(random.normal(size=shape), 2) for name in smooth}
    true = smooth.replace({n: smooth[n] * (1 + 0.02 * b / b.std()) for n, b in bumps.items()})
    field, end = next(iter(system.fields)), 10.0 * (shape[0] - 1)
    line = fw.Receivers(field, [(x, *[73.0] * (ndim - 2), 12.0) for x in np.linspace(0, end, 30)])
    sources = [
        fw.Source(field, (x, *[91.0] * (ndim - 2), 27.0), fw.ricker(12, 2e-3, nt))
        for x in np.linspace(0.3, 0.6, shots) * end
    ]
    survey = fw.Survey([fw.Shot(source, line) for source in sources], 2e-3, nt)
    solver = fw.Solver(system, **options)
    return solver, smooth, survey, solver.simulate(true, survey)


def gradient(case, **options):
    solver, *arguments = case
    return solver.replace(**options).gradient(*arguments)[1]


def worst(found, expected):
    return max(misfit(found[name], expected[name]) for name in expected)


@pytest.fixture(scope="module")
def solid():
    case = make_case(eq.elastic(), boundaries={"top": "free"})
    return case, gradient(case, storage="full")


@pytest.mark.parametrize("kind", ["auto", "sampled", "compressed", "disk"])
def test_sampled_gradients_are_within_half_a_percent(solid, kind, monkeypatch):
    case, exact = solid
    monkeypatch.setattr(tapes, "SEGMENT", 2**20)
    assert case[0].replace(storage=kind).plan(*case[1:3]).sampling > 5
    assert worst(gradient(case, storage=kind), exact) < 0.005


@pytest.mark.parametrize("spoil", ["noise", "cut short", "silence"])
def test_sampling_survives_residuals_of_any_band(spoil):
    solver, model, survey, observed = make_case(
        eq.acoustic(), nt=230 if spoil == "cut short" else 500
    )
    traces = observed[0]["p"]
    if spoil == "noise":
        traces += np.abs(traces).max() * np.random.default_rng(1).normal(size=traces.shape)
    traces *= spoil != "silence"
    case = solver, model, survey, observed
    assert worst(gradient(case), gradient(case, storage="full")) < 0.005


def test_wavelet_gradient_is_exact_under_sampling(solid):
    (solver, model, survey, observed), _ = solid
    noisy = [{"vx": observed[0]["vx"] * np.random.default_rng(1).normal(size=(30, 500))}]
    found, exact = (
        solver.replace(storage=kind).gradient(model, survey, noisy, wavelets=True)[1].wavelets[0][0]
        for kind in ("auto", "full")
    )
    assert misfit(found, exact) < 1e-4


def least_memory(solver, model, survey):
    """Nearly the smallest budget that the solver accepts."""
    for memory in 1e6 * 1.03 ** np.arange(200):
        try:
            solver.replace(memory=memory).plan(model, survey)
        except ResourceError:
            continue
        return memory


@pytest.mark.parametrize("extra", [1e6, 8e6])
def test_checkpointing_reproduces_the_full_history(solid, extra):
    case, exact = solid
    memory = least_memory(case[0].replace(storage="checkpoint"), *case[1:3]) + extra
    found = gradient(case, storage="checkpoint", memory=memory)
    for name in exact:
        np.testing.assert_array_equal(found[name], exact[name])


def test_auto_falls_back_as_memory_shrinks(solid):
    (solver, model, survey, _), exact = solid
    least, chosen = least_memory(solver, model, survey), {}
    for memory in (least + 1e5, least + 8e6, 1e9):
        plan = solver.replace(memory=memory).plan(model, survey)
        assert plan.memory <= memory
        chosen[plan.storage] = worst(gradient(solid[0], memory=memory), exact)
    assert list(chosen) == ["checkpoint", "sampled"]
    assert max(chosen.values()) < 0.005


def test_a_job_that_cannot_fit_is_refused_before_it_allocates(solid):
    (solver, model, survey, observed), _ = solid
    with pytest.raises(
        ResourceError, match=r"storage='full' needs at least .* may use 30 MB.*checkpoint"
    ):
        solver.replace(storage="full", memory="30 MB").gradient(model, survey, observed)
    huge = fw.Model({"vp": 2000, "vs": 1000, "rho": 2000}, 10.0, shape=(10**6, 10**6))
    tracemalloc.start()
    with pytest.raises(ResourceError, match="cells needs at least"):
        solver.simulate(huge, survey)
    assert tracemalloc.get_traced_memory()[1] < 1e7
    tracemalloc.stop()


def test_a_full_disk_is_reported(solid, monkeypatch):
    monkeypatch.setattr(tapes, "SEGMENT", 2**20)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: open("/dev/full", "r+b"))  # noqa: SIM115
    with pytest.raises(ResourceError, match=r"No space left.*TMPDIR"):
        gradient(solid[0], storage="disk")


def test_plan_needs_no_compiler(solid, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    plan = fw.Solver(eq.sh()).plan(
        solid[0][1],
        fw.Survey(
            fw.Shot(
                fw.Source("vy", (0, 0), fw.ricker(12, 2e-3, 500)), fw.Receivers("vy", [(9, 9)])
            ),
            2e-3,
            500,
        ),
    )
    assert plan.dt <= 2e-3
    assert plan.steps * plan.dt > 1
    assert plan.points_per_wavelength == pytest.approx(1300 / 23.1 / 10, rel=0.03)
    assert "sampled" in str(plan)


@pytest.mark.parametrize(
    ("membership", "folder", "files"),
    [
        ("0::/job/step", "job", {"max": 3e8, "current": 2e8, "stat": "inactive_file 50000000"}),
        (
            "4:memory:/",
            "memory",
            {"limit_in_bytes": 3e8, "usage_in_bytes": 2e8, "stat": "total_inactive_file 50000000"},
        ),
    ],
)
def test_a_container_limit_bounds_the_budget(tmp_path, monkeypatch, membership, folder, files):
    (tmp_path / "self").write_text(membership)
    (tmp_path / folder).mkdir()
    for name, value in files.items():
        (tmp_path / folder / f"memory.{name}").write_text(
            value if name == "stat" else f"{value:.0f}"
        )
    monkeypatch.setattr(budget, "_CGROUPS", tmp_path)
    monkeypatch.setattr(budget, "_MEMBERSHIP", tmp_path / "self")
    assert budget.default_budget(0) == pytest.approx(0.7 * 1.5e8)


@given(st.integers(1, 9000), st.floats(-25, 25), st.integers(0, 99))
def test_compression_keeps_its_stated_error(blocks, exponent, seed):
    random = np.random.default_rng(seed)
    values = (
        10**exponent * random.normal(size=(blocks, 16)) * random.lognormal(0, 3, (blocks, 1))
    ).astype("f4")
    store = compression.CompressedStore()
    out = np.empty(values.size, "f4")
    store.push(values.ravel())
    store.pop(out)
    assert (
        np.abs(out.reshape(values.shape) - values)
        <= np.abs(values).max(axis=1, keepdims=True) / 253 + 1e-36
    ).all()


@given(st.lists(st.sampled_from([0, 0, 3, 8]), min_size=1, max_size=60), st.integers(0, 30))
def test_segments_cover_the_steps_within_their_limit(sizes, limit):
    segments = tapes.segments(np.array(sizes), limit)
    assert [step for segment in segments for step in segment] == list(range(len(sizes)))
    assert all(sum(sizes[s.start : s.stop]) <= max(limit, *sizes) for s in segments)


def test_skipping_cells_changes_nothing_that_float32_can_hold():
    # In float64 no cell is skipped.
    case = make_case(eq.elastic(), shape=(260, 150), nt=380, storage="full")
    solver, model, survey, _ = case
    single, double = (
        solver.replace(dtype=d).simulate(model, survey)[0]["vx"] for d in ("float32", "float64")
    )
    assert misfit(single, double) < 1e-5
    assert worst(gradient(case), gradient(case, dtype="float64")) < 1e-3
    assert (
        solver.plan(model, survey).memory
        < 0.35 * solver.replace(dtype="float64").plan(model, survey).memory
    )


@pytest.mark.parametrize(
    ("system", "shape", "nt", "boundaries"),
    [
        (eq.elastic(), (150, 70), 300, {"top": "free"}),
        (eq.acoustic(3), (90, 56, 20), 120, fw.CPML(6)),
        (eq.acoustic_first_order(3), (100, 30, 20), 100, {"top": "free", "all": fw.CPML(5)}),
    ],
    ids=["2D", "3D with cuts between the layers", "3D with even cuts"],
)
def test_tiles_and_threads_change_no_result(system, shape, nt, boundaries, monkeypatch):
    case = make_case(system, shape, nt, boundaries=boundaries)
    monkeypatch.setattr(tiling, "_cache_bytes", lambda: 2**40)
    whole = gradient(case, workers=1)
    monkeypatch.setattr(tiling, "_cache_bytes", lambda: 2**17)
    tiled = gradient(case, workers=1)
    assert worst(tiled, whole) < 1e-5
    piped = []
    monkeypatch.setattr(pipeline, "_THREAD_WORK", 0)
    monkeypatch.setattr(
        host_stepper, "run_pipelined", lambda *given: piped.append(pipeline.run_pipelined(*given))
    )
    for workers in (2, 3, 7):
        assert worst(gradient(case, workers=workers), tiled) == 0
    assert piped


def test_shots_add_up_in_any_number_of_threads():
    case = make_case(eq.acoustic(), shots=5)
    solver, model, survey, observed = case
    together = gradient(case, workers=3)["vp"]
    np.testing.assert_array_equal(together, gradient(case, workers=1)["vp"])
    apart = sum(
        solver.gradient(model, survey[k : k + 1], observed[k : k + 1])[1]["vp"] for k in range(5)
    )
    assert misfit(together, apart) < 1e-12
