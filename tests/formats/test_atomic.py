import errno
import os
import stat

import pytest

from sesync_py.errors import FileError
from sesync_py.formats.atomic import ClosedPipeError, check_writable, replacing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes, links and pipes")


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old.g2o"
    path.write_bytes(b"old")
    return path


def put(path, data=b"new", then=None):
    with replacing(path) as file:
        file.write(data)
        if then:
            raise then


def test_the_old_file_stands_until_the_new_one_is_whole(old):
    old.chmod(0o640)
    with replacing(old) as file:
        file.write(b"new")
        file.flush()
        assert old.read_bytes() == b"old"
    assert (old.read_bytes(), stat.S_IMODE(old.stat().st_mode)) == (b"new", 0o640)
    assert list(old.parent.iterdir()) == [old]


def test_a_new_file_gets_the_usual_permissions_and_may_have_the_longest_name(old):
    new = old.with_name("n" * 255)
    put(new)
    assert new.stat().st_mode == old.stat().st_mode


def test_an_interrupt_leaves_the_old_file_and_nothing_else(old):
    with pytest.raises(KeyboardInterrupt):
        put(old, then=KeyboardInterrupt())
    assert (old.read_bytes(), list(old.parent.iterdir())) == (b"old", [old])


def test_a_full_disk_leaves_the_old_file_and_nothing_else(old, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(FileError, match=r"old\.g2o: cannot be written: No space.*Free some space"):
        put(old)
    assert (old.read_bytes(), list(old.parent.iterdir())) == (b"old", [old])


def test_a_symbolic_link_is_followed(old):
    link = old.with_name("link")
    link.symlink_to(old.name)
    put(link)
    assert (link.is_symlink(), old.read_bytes()) == (True, b"new")


def test_a_fifo_is_written_to_and_a_closed_one_has_its_own_error(tmp_path):
    fifo = tmp_path / "fifo"
    os.mkfifo(fifo)
    check_writable(fifo)
    reader = os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)
    put(fifo)
    assert (os.read(reader, 9), fifo.is_fifo()) == (b"new", True)
    with pytest.raises(ClosedPipeError), replacing(fifo) as file:  # noqa: PT012
        os.close(reader)
        file.write(b"more")


def test_standard_output_is_appended_to(capfd):
    print("first")
    put("/dev/stdout")
    assert capfd.readouterr().out == "first\nnew"


@pytest.mark.parametrize("action", [check_writable, put])
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("gone/a", "does not exist"),
        (".", "is a directory"),
        ("new/", "is a directory"),
        ("old.g2o/a", "Not a directory"),
    ],
)
def test_an_unwritable_path_is_named_with_the_cause(old, action, name, cause):
    with pytest.raises(FileError, match=cause):
        action(f"{old.parent}/{name}")


def test_what_is_read_only_is_refused(old, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # no mode stops root, who runs many containers
    for path in (old, old.with_name("new")):
        with pytest.raises(FileError, match="read-only"):
            check_writable(path)


def test_checking_touches_nothing(old):
    before = old.parent.stat().st_mtime_ns, old.stat().st_mtime_ns
    check_writable(old)
    check_writable(old.with_name("new"))
    assert (old.parent.stat().st_mtime_ns, old.stat().st_mtime_ns) == before
