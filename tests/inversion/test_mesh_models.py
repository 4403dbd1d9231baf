"""A model on a mesh takes the same ways through an inversion as one on a grid."""

import numpy as np
import pytest
from promises import runs

import symfwi as fw
from symfwi.inversion.driver.invert import Inversion
from symfwi.inversion.driver.review import review
from symfwi.inversion.problem.options import Options

pytestmark = pytest.mark.filterwarnings("ignore::symfwi.errors.ResolutionWarning")


def test_a_mesh_model_is_inverted_saved_reviewed_and_migrated(tmp_path):
    given = runs.mesh_model()
    solver, start, survey = given["solver"], given["model"], given["survey"]
    change = 40 * np.exp(-(((np.arange(32) - 16) / 5) ** 2))
    problem = solver, start, survey, solver.simulate(start.replace(vp=2000 + change), survey)
    priors = [fw.priors.Tikhonov(0.01), fw.priors.TotalVariation(0.01)]
    options = Options(bands=[80], iterations=2, priors=priors, smoothing=4)
    inversion = Inversion.checked(*problem, options)
    result = inversion.run(output=tmp_path, callback=None, progress=False)
    assert fw.load_result(tmp_path).model == result.model != start
    first, last = review(inversion, result, 1).totals([])["inverted"]
    assert last < 0.5 * first
    image = fw.migrate(*problem, iterations=4)["vp"]
    assert np.corrcoef(image, change)[0, 1] > 0.5
