"""Matrix products leave the cores to the shots."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import symfwi as fw


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_shots_see_one_thread_and_the_users_setting_comes_back():
    if not blas_threads():
        pytest.skip("this BLAS does not say how many threads it has")
    model = fw.Model({"vp": 2000.0}, 10.0, shape=(50,))
    line = fw.Receivers("p", [400.0])
    shots = [fw.Shot(fw.Source("p", x, fw.ricker(10, 2e-3, 200)), line) for x in (50, 90, 130)]
    solver = fw.Solver(fw.equations.acoustic(1), workers=2)
    seen = []

    def misfit(simulated, observed, dt):
        seen.append(blas_threads())
        return 0.0, simulated

    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        observed = [{"p": np.zeros((1, 200))}] * 3
        solver.gradient(model, fw.Survey(shots, 2e-3, 200), observed, misfit=misfit)
        assert blas_threads() == before
    assert seen == [{1}] * 3
