import os

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings
from tolerances import relative_approx

from symfwi.backend.toolchain.library import kept_float_mode

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Tests run side by side, so an OpenMP thread that spins takes its partner's core.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
# Kernels are kept between runs, but apart from the user's own.
os.environ.setdefault(
    "SYMFWI_CACHE", os.path.join(os.path.dirname(__file__), os.pardir, ".pytest_cache", "symfwi")
)
# Energies and gradients in SI units lie far below pytest's own absolute tolerance of 1e-12.
pytest.approx = relative_approx


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def subnormal_numbers():
    """A test that applies one of Devito's Operators itself leaves its thread flushing them."""
    with kept_float_mode():
        yield
