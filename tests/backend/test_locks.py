"""The locks on an inversion's folder and on a node's devices."""

import errno
import fcntl
import os
import subprocess
import sys

import pytest

from symfwi.backend.devices import openacc as device
from symfwi.errors import RestartError, SymfwiWarning
from symfwi.inversion.restart.folder import LOCK_FILE, locked

# The lock is `flock` on `state.lock`, which every version of symfwi must respect.
HOLDER = """
import fcntl, sys
file = open(sys.argv[1], "a")
fcntl.flock(file, fcntl.LOCK_EX)
print(flush=True)
input()
"""


def test_a_held_folder_is_refused_until_its_holder_is_killed(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path / LOCK_FILE]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(RestartError, match="Another run is using"), locked(tmp_path):
            pass
        holder.kill()
    with locked(tmp_path), open(tmp_path / LOCK_FILE) as file, pytest.raises(BlockingIOError):
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_can_be_used(code, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(SymfwiWarning, match="Start no second run"), locked(tmp_path) as folder:
        assert folder == tmp_path
    monkeypatch.setattr(device, "LOCKS", str(tmp_path))
    assert device.Claim().turn == os.getpid()
