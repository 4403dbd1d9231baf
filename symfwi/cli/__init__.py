"""The `symfwi` command. It loads the numerical libraries only once it has work for them."""

from __future__ import annotations

import argparse
import importlib
import itertools
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from symfwi import __version__
from symfwi.errors import OptionError, SymfwiError

_EXAMPLES = {
    "demo": "invert a small generated model of folds and a fault; needs no data",
    "marmousi": "invert Marmousi2 for vp and vs",
    "seam": "invert a section of SEAM with a salt body for vp",
    "foothills": "model an elastic shot under the mountains of the Foothills model",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(arguments)
    try:
        _example(options.name, options.output, options.iterations, options.overwrite)
    except (SymfwiError, OSError) as problem:
        print(f"symfwi: {problem}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("symfwi: interrupted", file=sys.stderr)
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="symfwi", description="Full-waveform inversion from wave equations written in SymPy."
    )
    parser.add_argument("--version", action="version", version=f"symfwi {__version__}")
    example = parser.add_subparsers(required=True, metavar="COMMAND").add_parser(
        "example",
        help="run a complete experiment and draw its figures",
        description="\n".join(f"{name:10} {text}" for name, text in _EXAMPLES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    example.add_argument("name", choices=_EXAMPLES)
    example.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="default: a new folder under ./output"
    )
    example.add_argument(
        "--overwrite", action="store_true", help="write into a folder that is not empty"
    )
    example.add_argument("--iterations", type=int, metavar="N", help="of each band of an inversion")
    return parser


def _example(name: str, folder: Path | None, iterations: int | None, overwrite: bool) -> None:
    if iterations is not None and (iterations < 0 or name == "foothills"):
        raise OptionError("--iterations takes a whole number, and applies to inversions only.")
    if folder is None:
        names = itertools.chain([name], (f"{name}-{k}" for k in itertools.count(2)))
        folder = next(p for p in (Path("output", n) for n in names) if overwrite or _is_empty(p))
    elif not overwrite and not _is_empty(folder):
        raise OptionError(f"{folder} is not empty. Choose another folder, or pass --overwrite.")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise OptionError(f"{folder} cannot be written to. Choose another folder with --output.")
    os.environ.setdefault("MPLBACKEND", "Agg")
    importlib.import_module(f"symfwi.examples.{name}").run(folder, iterations)


def _is_empty(folder: Path) -> bool:
    return not folder.exists() or not any(folder.iterdir())
