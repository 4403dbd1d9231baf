"""The tutorials, and their runner."""

import json
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest
from nbformat import v4
from support import data_file

ROOT = Path(__file__).parents[2]
TUTORIALS = sorted(ROOT.glob("tutorials/*.ipynb"))


@pytest.fixture(scope="module")
def runner():
    return SimpleNamespace(**runpy.run_path(str(ROOT / "tutorials/run.py")))


@pytest.mark.slow
@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_tutorials_run(runner, path):
    (row,) = (line for line in path.with_name("README.md").open() if path.name in line)
    if row.split("|")[-2].strip():
        # The table names its public data.
        data_file(".")
    assert runner.main([str(path), "--small"]) == 0


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_tutorials_are_stored_with_figures_and_checks(runner, path):
    notebook = nbformat.read(path, 4)
    assert re.match(
        r"# .*\n\n\*\*You will learn\*\* .*\*\*It takes\*\* ", notebook.cells[0].source, re.S
    )
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    outputs = [output for cell in code for output in cell.outputs]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [out for out in outputs if out.output_type == "error" or out.get("name") == "stderr"]

    source = "\n".join(cell.source for cell in code)
    assert re.search(r"^ *assert ", source, re.MULTILINE)
    assert not re.search("^(FULL|SMALL) = True", source, re.MULTILINE)
    for output in outputs:
        output.get("data", {}).pop("image/png", None)
    assert not runner.ABSOLUTE_PATH.findall(json.dumps(notebook).replace("\\n", " "))


def test_the_runner_flips_the_switch_and_stores_only_what_passes(runner, tmp_path, capsys):
    path, copies = tmp_path / "lesson.ipynb", tmp_path / "copies"
    cells = [
        "FULL = False",
        "import os, sys\nprint('noise', file=sys.stderr)\nopen('litter', 'w').close()\n"
        "print('10 %\\rWrote', os.path.abspath('litter'), 'at 3 m/s/m')",
        "assert not FULL, 'too large'",
    ]
    nbformat.write(v4.new_notebook(cells=[v4.new_code_cell(cell) for cell in cells]), path)
    assert runner.main([str(path), "--save"]) == 0
    stored, cell = path.read_bytes(), nbformat.read(path, 4).cells[1]
    assert [output.text for output in cell.outputs] == ["Wrote litter at 3 m/s/m\n"]
    assert not cell.metadata

    assert runner.main([str(path), "--save", "--full", "--output", str(copies)]) == 1
    assert "too large" in capsys.readouterr().err
    assert path.read_bytes() == stored
    assert nbformat.read(copies / path.name, 4).cells[0].source == "FULL = True"
    assert sorted(tmp_path.iterdir()) == [copies, path]
