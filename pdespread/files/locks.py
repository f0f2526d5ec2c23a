"""Locks that the operating system drops when their process ends, however it ends.

A file is locked through an empty file beside it, because the file itself may not exist yet, may
be replaced, and on Windows could not be read while locked. `filelock` supplies the system calls.
Its `FileLock` would leave that file behind on Unix.
"""

from __future__ import annotations

import hashlib
import io
import os
import sys
import threading
import weakref
from contextlib import suppress
from pathlib import Path

from ..errors import InputError

_LONGEST_NAME = 200  # bytes; file systems allow 255

_guard = threading.RLock()
_locked: weakref.WeakSet[io.FileIO] = weakref.WeakSet()
_held: dict[Path, _Lock] = {}


def in_use(path: Path) -> InputError:
    """Return the error for the writer that comes second."""
    return InputError(
        f"{path} is in use: another run or command is writing it. "
        "Let that one end, or choose another name."
    )


def lock_open_file(file: io.FileIO) -> bool:
    """Lock a file until it is closed, or return False if another holds it."""
    from filelock import lock_descriptor

    _locked.add(file)
    try:
        return lock_descriptor(file.fileno(), blocking=False)
    except OSError:
        return True  # Some network file systems have no locks.


class _Lock:
    """The lock on one name, which the holds of one thread share."""

    def __init__(self, path: Path, file: io.FileIO) -> None:
        self.path, self.file = path, file
        self.thread = threading.current_thread()
        self.holds = 0
        self.has_writer = False

    @classmethod
    def take(cls, name: Path) -> _Lock | None:
        """Lock a name, or return None if another process has."""
        stem = name.name
        if len(encoded := os.fsencode(stem)) > _LONGEST_NAME:
            stem = hashlib.sha256(encoded).hexdigest()
        path = name.with_name(f".{stem}.pdespread-lock")
        while True:
            file = _open(path)
            if not lock_open_file(file):
                file.close()
                return None
            # Its last holder may have removed the file after we opened it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    return cls(path, file)
            file.close()

    def drop(self) -> None:
        # Unix must remove it while it is locked. Windows removes only what nobody has open.
        if sys.platform == "win32":
            self.file.close()
        with suppress(OSError):
            self.path.unlink()
        self.file.close()


def _open(path: Path) -> io.FileIO:
    flags = getattr(os, "O_NOFOLLOW", 0)
    try:
        return io.FileIO(os.open(path, flags | os.O_RDWR | os.O_CREAT, 0o666), "r+")
    except PermissionError:
        if not path.exists():
            raise
        return io.FileIO(os.open(path, flags | os.O_RDONLY))  # another user's


class Hold:
    """Keeps other processes and threads from writing `path`, until `release` or collection.

    Holds of one thread nest, so that a command can hold what its calls then write. Nothing nests
    inside the hold of a `writer`. A lock that cannot be made is an error if `required`.
    """

    def __init__(self, path: Path, *, writer: bool = False, required: bool = True) -> None:
        import filelock  # noqa: F401  (It adds hooks to fork, so it must not load under the guard.)

        taken: list[tuple[Path, _Lock]] = []
        self._release = weakref.finalize(self, _release, taken, writer)
        # A link has two names: replacing it changes the first, and appending the second.
        own, target = Path(os.path.realpath(path.parent), path.name), Path(os.path.realpath(path))
        try:
            with _guard:
                for name in dict.fromkeys([own, target]):
                    try:
                        lock = _held.get(name) or _Lock.take(name)
                    except OSError as error:
                        if not required or name != own:
                            continue
                        raise InputError(f"{path} cannot be written: {error.strerror}.") from error
                    if not lock or lock.has_writer or lock.thread is not threading.current_thread():
                        raise in_use(path)
                    _held[name], lock.holds, lock.has_writer = lock, lock.holds + 1, writer
                    taken.append((name, lock))
        except BaseException:
            self.release()
            raise

    def release(self) -> None:
        self._release()


def _release(taken: list[tuple[Path, _Lock]], writer: bool) -> None:
    with _guard:
        for name, lock in taken:
            lock.holds -= 1
            lock.has_writer &= not writer
            if not lock.holds and _held.get(name) is lock:
                del _held[name]
                lock.drop()


def _leave_locks_to_parent() -> None:
    """A forked worker shares its parent's locks, and would keep them if the parent were killed."""
    _held.clear()
    for file in list(_locked):
        file.close()
    _guard.release()


if sys.platform != "win32":
    os.register_at_fork(
        before=_guard.acquire, after_in_parent=_guard.release, after_in_child=_leave_locks_to_parent
    )
