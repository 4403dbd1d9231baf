"""What the tests of jobs and commands share: a small job, and ways to edit and run it."""

from html.parser import HTMLParser

import numpy as np

from symfwi.cli import main

JOB = """\
title = "A line"

[system]
name = "acoustic"
ndim = 1

[solver]
dtype = "float64"

[model]
spacing = 10
shape = [70]

[model.values]
vp = 2000

[true_model.values]
vp = "true.txt"

[source]
field = "p"
frequency = 14

[survey]
dt = 0.002
nt = 260
components = "p"
sources = { first = [20], last = [670], count = 4 }
receivers = { first = [15], last = [675], count = 13 }

[data]
files = "results/simulate/p.sgy"

[inversion]
bands = [8, inf]
iterations = 3
"""
PHYSICS = """\
import sympy as sp, symfwi as fw
from symfwi import t, x
def build(ndim, name="p"):
    p, vp = sp.Function(name)(t, x), sp.Function("vp")(x)
    return fw.System(sp.Eq(p.diff(t, 2) / vp**2, p.diff(x, 2)))
system = build(1)
def squares(simulated, observed, dt):
    residual = simulated["p"] - observed["p"]
    return (residual**2).sum(), {"p": 2 * residual}
"""
TRUE = 2000 + 100 * np.exp(-(((np.arange(70) - 30) / 7) ** 2))


def line_folder(tmp_path, monkeypatch):
    """A job in a folder with an awkward name, run from another one."""
    home = tmp_path / "line [1] ü"
    home.mkdir()
    np.savetxt(home / "true.txt", TRUE)
    (home / "physics.py").write_text(PHYSICS)
    (home / "job.toml").write_text(JOB)
    monkeypatch.chdir(tmp_path)
    return home


def edited(folder, *pairs, more=""):
    text = JOB
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    (folder / "job.toml").write_text(text + more)
    return str(folder / "job.toml")


def fails(capsys, *arguments):
    """The one line that a command leaves on standard error."""
    capsys.readouterr()
    assert main(list(map(str, arguments))) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "SYMFWI_TRACEBACK" not in line
    return line


class Markup(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data
