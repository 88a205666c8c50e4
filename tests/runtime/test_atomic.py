import os
import signal
import stat
import subprocess
import sys

import pytest

from river_tpmoe.runtime.atomic import write_atomically

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and signals")


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "model.tpmoe"
    path.write_bytes(b"old")
    return path


def write_in_a_process(path, preparation):
    code = (
        "import os, resource, signal, sys\n"
        "from river_tpmoe.runtime.atomic import write_atomically\n"
        f"{preparation}\n"
        "write_atomically(sys.argv[1], bytes(100_000))"
    )
    return subprocess.run([sys.executable, "-B", "-c", code, path], capture_output=True, text=True)


@posix_only
def test_a_kill_in_mid_write_leaves_the_old_file(path):
    result = write_in_a_process(path, "os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)")
    assert result.returncode == -signal.SIGKILL
    assert path.read_bytes() == b"old"
    write_atomically(path, b"new")
    assert path.read_bytes() == b"new"


@posix_only
def test_running_out_of_space_leaves_the_old_file_and_no_draft(path):
    result = write_in_a_process(path, "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))")
    assert result.stderr.endswith(f"File too large: '{path}'\n")
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


@posix_only
def test_the_data_is_flushed_before_the_rename_and_the_folder_after(path, monkeypatch):
    flushes = []

    def record(descriptor):
        status = os.fstat(descriptor)
        what = "folder" if stat.S_ISDIR(status.st_mode) else f"{status.st_size} bytes"
        flushes.append((what, path.read_bytes()))

    monkeypatch.setattr(os, "fsync", record)
    write_atomically(path, b"newer")
    assert flushes == [("5 bytes", b"old"), ("folder", b"newer")]


@posix_only
def test_links_and_permissions_are_kept(path):
    path.chmod(0o640)
    link = path.with_name("latest")
    link.symlink_to(path.name)
    write_atomically(link, b"new")
    assert link.is_symlink()
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", 0o640)


@posix_only
def test_only_a_regular_file_is_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="Not a regular file"):
        write_atomically(tmp_path / "pipe", b"new")
    with pytest.raises(IsADirectoryError):
        write_atomically(tmp_path, b"new")
    assert (tmp_path / "pipe").is_fifo()


def test_a_missing_folder_is_reported_with_the_callers_path(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        write_atomically(tmp_path / "absent" / "model.tpmoe", b"new")
    assert caught.value.filename == str(tmp_path / "absent" / "model.tpmoe")
