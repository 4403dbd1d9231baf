"""Run tutorials, each in a fresh kernel and an empty folder. A failed assert fails the run."""

from __future__ import annotations

import argparse
import base64
import io
import os
import re
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import nbformat
import numpy as np
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbformat import NotebookNode
from PIL import Image

FOLDER = Path(__file__).resolve().parent
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
# The start of a path from the root. Units such as m/s, URLs and C comments do not match.
ABSOLUTE_PATH = re.compile(r"(?<![^\s\"'(\[=])/(?:[A-Za-z_.][\w.+@-]*/)+")
_COLOURS = 192


def chosen(names: Sequence[str]) -> list[Path]:
    """The notebooks with these paths, or whose names start like this; all if there are none."""
    known = sorted(FOLDER.glob("*.ipynb"))
    paths = []
    for name in names:
        found = [Path(name)] if Path(name).is_file() else []
        found = found or [path for path in known if path.name.startswith(name)]
        if not found:
            raise LookupError(f"no tutorial {name!r}; there are {', '.join(p.stem for p in known)}")
        paths += found
    return paths or known


def execute(notebook: NotebookNode, *, size: str | None = None) -> None:
    """Fill a notebook with its outputs, as far as it gets. `size` is the switch to turn on."""
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs, cell.execution_count = [], None
        if size:
            cell.source = re.sub(rf"(?m)^{size} = False\b", f"{size} = True", cell.source)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    for name in ("SYMFWI_DATA", "SYMFWI_CACHE"):
        if environment.get(name):
            environment[name] = os.path.abspath(environment[name])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "matplotlibrc").write_text("figure.dpi: 72\n")
        NotebookClient(
            notebook,
            timeout=None,
            kernel_name=KERNEL["name"],
            extra_arguments=["--ip=127.0.0.1", "--log-level=ERROR"],
            resources={"metadata": {"path": folder}},
            record_timing=False,
        ).execute(env=environment)


def tidy(notebook: NotebookNode) -> None:
    """Drop what belongs to one run or one machine, and make the figures small."""
    notebook.metadata = {"kernelspec": KERNEL, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        cell.metadata = {}
        if cell.cell_type != "code":
            continue
        kept: list[NotebookNode] = []
        for output in (output for output in cell.outputs if output.get("name") != "stderr"):
            if "text" in output and kept and "text" in kept[-1]:
                kept[-1].text += output.text
            else:
                kept.append(output)
        for output in kept:
            if "text" in output:
                output.text = ABSOLUTE_PATH.sub("", re.sub(r"[^\n]*\r(?!\n)", "", output.text))
            for kind, content in output.get("data", {}).items():
                if kind == "image/png":
                    output.data[kind] = _with_a_palette(content)
                elif kind.startswith("text/"):
                    output.data[kind] = ABSOLUTE_PATH.sub("", content)
        cell.outputs = kept


def _with_a_palette(encoded: str) -> str:
    """A PNG in few colours. Pillow's own choices tint the backgrounds or band the colour bars."""
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB"))
    packed = pixels.reshape(-1, 3) @ [1 << 16, 1 << 8, 1]
    _, first, index, counts = np.unique(packed, True, True, True)
    colours = pixels.reshape(-1, 3)[first].astype(int)
    gaps, nearest, palette = np.full(len(colours), 1 << 20), np.zeros(len(colours), np.uint8), []
    for entry in range(_COLOURS):
        # The next entry is a frequent colour that is far from all entries so far.
        palette.append(colours[np.argmax(gaps * np.sqrt(counts))])
        new = np.sum((colours - palette[-1]) ** 2, axis=1)
        nearest[new < gaps], gaps = entry, np.minimum(new, gaps)
    picture, file = Image.fromarray(nearest[index].reshape(pixels.shape[:2])), io.BytesIO()
    picture.putpalette(np.ravel(palette).tolist())
    picture.save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def _warnings(notebook: NotebookNode) -> list[str]:
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    said = "".join(output.text for output in outputs if output.get("name") == "stderr")
    return re.findall(r"\w*Warning: .*", said)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="paths, or starts of names like 03; default: all")
    sizes = parser.add_mutually_exclusive_group()
    for size, text in (("FULL", "the published size"), ("SMALL", "a quick check, as in CI")):
        flag, text = f"--{size.lower()}", f"set {size} = True: {text}"
        sizes.add_argument(flag, action="store_const", const=size, dest="size", help=text)
    parser.add_argument("--save", action="store_true", help="store the outputs of those that pass")
    parser.add_argument("--output", type=Path, metavar="FOLDER", help="put a copy of each here")
    options = parser.parse_args(arguments)
    try:
        paths = chosen(options.names)
    except LookupError as problem:
        parser.error(str(problem))
    if options.output:
        options.output.mkdir(parents=True, exist_ok=True)

    failed = []
    for path in paths:
        notebook, began = nbformat.read(path, 4), time.monotonic()
        try:
            execute(notebook, size=options.size)
        except (CellExecutionError, DeadKernelError) as problem:
            print(problem, file=sys.stderr)
            failed.append(path)
        for warning in _warnings(notebook):
            print(f"{path.stem}: {warning}", file=sys.stderr)
        verdict = "FAILED" if path in failed else "passed"
        print(f"{path.stem} {verdict} in {time.monotonic() - began:.0f} s", flush=True)
        tidy(notebook)
        if options.save and path not in failed:
            nbformat.write(notebook, path)
        if options.output:
            nbformat.write(notebook, options.output / path.name)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
