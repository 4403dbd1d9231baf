"""Stand-ins for machines that are not at hand: a Mac's compiler, and folders on NFS."""

import ctypes
import errno
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from small_shot import PEAK, small_shot

from symfwi.backend.toolchain import compiler, library
from symfwi.backend.toolchain.targets import Target
from symfwi.cli import main
from symfwi.errors import CompilerError, FileError, SymfwiWarning
from symfwi.io.files import atomic
from symfwi.modeling.parallel import budget, workers

# It goes by the name of gcc, has no OpenMP, and knows no native processor.
APPLE = """#!/bin/sh
for word in "$@"; do
  case "$word" in
    --version) echo "Apple clang version 13.0.0"; exit ;;
    -fopenmp|-fopenacc|-m*=native) echo "clang: error: unsupported option '$word'" >&2; exit 1 ;;
  esac
done
exec {real} "$@"
"""
ANSWER = "int answer(void) { return 42; }"


@pytest.fixture
def mac(tmp_path, monkeypatch):
    script = tmp_path / "gcc"
    script.write_text(APPLE.format(real=shutil.which("clang") or shutil.which("gcc")))
    script.chmod(0o755)
    for name in ("CC", "DEVITO_ARCH", "DEVITO_LANGUAGE", "SYMFWI_BACKEND"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("SYMFWI_CACHE", str(tmp_path))
    monkeypatch.setattr(library, "_LIBRARIES", {})
    monkeypatch.setattr(budget, "_MEMBERSHIP", tmp_path / "no proc")
    monkeypatch.setattr(platform, "system", lambda: "Darwin")
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)


def peak():
    solver, model, survey = small_shot()
    return solver.simulate(model, survey)[0]["p"].max()


@pytest.mark.parametrize("machine", ["x86_64", "arm64"])
def test_a_mac_simulates(machine, mac, monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: machine)
    assert peak() == pytest.approx(PEAK, rel=0.01, abs=0)
    assert workers.available_cores() == os.cpu_count()


def test_without_openmp_the_c_backend_stands_in(mac, monkeypatch, capsys):
    assert main(["doctor"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "c works, with Apple clang" in said
    assert "openmp Apple clang version 13.0.0 has no OpenMP" in said
    assert main(["doctor", "--run", "openmp"]) == 1
    assert "has no OpenMP" in capsys.readouterr().err

    monkeypatch.setenv("SYMFWI_BACKEND", "openmp")
    with pytest.warns(SymfwiWarning, match="has no OpenMP.*The c backend runs"):
        assert peak() == pytest.approx(PEAK, rel=0.01, abs=0)


def test_only_the_refused_flags_are_dropped_and_real_errors_stay(mac):
    command = compiler.command()
    with pytest.raises(CompilerError, match=r"-fopenmp-simd(.|\n)*nonsense") as caught:
        compiler.build("nonsense", command)
    assert "native" not in str(caught.value)


def test_a_launcher_is_not_taken_for_the_compiler(monkeypatch):
    monkeypatch.setenv("CC", "gcc")
    plain = compiler.version(compiler.command(Target()))
    monkeypatch.setenv("CC", "env gcc")
    assert compiler.version(compiler.command(Target())) == plain


def test_a_library_loads_from_nfs_and_leaves_no_folder(tmp_path, monkeypatch):
    loaded, load, unlink = set(), ctypes.CDLL, os.unlink

    def noted(path):
        loaded.update([Path(path)] if path else [])
        return load(path)

    def renaming(path, **options):
        """NFS renames a file that is in use, keeps it to the last close, and calls it busy."""
        for used in loaded:
            if Path(path).name == ".nfs0001":
                raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
            if Path(path).name == used.name:
                return used.rename(used.with_name(".nfs0001"))
        return unlink(path, **options)

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(ctypes, "CDLL", noted)
    monkeypatch.setattr(os, "unlink", renaming)
    binary = compiler.build(ANSWER, compiler.command(Target()))
    assert library.Library(binary).loaded.answer() == 42
    assert [path.name for path in tmp_path.iterdir()] == [".nfs0001"]


def test_a_link_whose_reply_was_lost_still_counts(tmp_path, monkeypatch):
    link = os.link

    def repeated(source, target):
        link(source, target)
        link(source, target)

    monkeypatch.setattr(os, "link", repeated)
    with atomic(tmp_path / "ours", overwrite=False) as scratch:
        scratch.write_text("ours")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["ours"]
    theirs = tmp_path / "theirs"
    with pytest.raises(FileError, match="exists already"), atomic(theirs, False) as scratch:
        scratch.write_text("ours")
        theirs.write_text("theirs")
    assert theirs.read_text() == "theirs"


def test_hdf5_files_need_no_locks(tmp_path):
    refusal = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }"
    shim = tmp_path / "shim.so"
    shim.write_bytes(compiler.build(refusal, compiler.command(Target())))
    code = (
        "import symfwi as fw; fw.write_model('model.h5', fw.Model({'vp': [7, 8]}, 1.0))\n"
        "print(fw.read_model('model.h5')['vp'])"
    )
    variables = os.environ | {"LD_PRELOAD": str(shim)}
    said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=variables)
    assert said == b"[7. 8.]\n"
