"""Write files whole or not at all, one writer at a time, and never over another by accident."""

from __future__ import annotations

import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from ..errors import ComputationError, InputError
from .locks import Hold

PathLike = str | os.PathLike[str]

# Windows renames no file that is open. Virus scanners and our own readers let go within moments.
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
_IS_OPEN = "is in use: a program has it open, or it is read-only"


@contextmanager
def claim(*paths: PathLike | None) -> Iterator[None]:
    """Keep these outputs for the calling thread during the block. None stands for no output.

    Enter it before the work starts, and check inside it whether the files may be replaced.

    Raises:
        InputError: A file is in use, is named twice, or cannot be written.
    """
    files: dict[str, Path] = {}
    for path in (_check_folder(each) for each in paths if each is not None):
        if (first := files.setdefault(os.path.realpath(path), path)) is not path:
            raise InputError(f"{first} and {path} are the same file. Give each output its own.")
    with ExitStack() as stack:
        for name in sorted(files):  # In one order, so that of two rivals one gets them all.
            stack.callback(Hold(files[name]).release)
        yield


def check_new(path: PathLike, force: bool = False) -> Path:
    """Refuse an output that cannot be written, is in use, or exists unless `force` is set."""
    with closing(Output(path, force=force)) as output:
        return output.path


class Output:
    """The sole right to write one file, until `close`.

    A file that exists is refused unless `force` is set. `in_place` is for a file that will only
    be appended to, and `shared` lets the same thread start another output under this name.
    `path` is the name for messages, and `file` stays right if the working folder changes.
    """

    def __init__(
        self, path: PathLike, *, force: bool = False, in_place: bool = False, shared: bool = False
    ) -> None:
        self.path = _check_folder(path, writable=not in_place)
        self.file, self._force = self.path.absolute(), force
        self._hold = Hold(self.path, writer=not shared, required=not in_place)
        try:
            if not in_place and os.path.lexists(self.file):
                self._check_replaceable()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._hold.release()

    def new_draft(self) -> Path:
        """Return an unused hidden name beside the file, with the same suffix."""
        return self.file.with_name(f".draft-{secrets.token_hex(6)}{self.file.suffix}")

    @contextmanager
    def draft(self, *, rescue: bool = True) -> Iterator[Path]:
        """Yield a name to write to, which is published if the block succeeds."""
        draft = self.new_draft()
        try:
            yield draft
            self.publish(draft, rescue=rescue)
        except OSError as error:
            reason = error.strerror or error
            raise ComputationError(f"{self.path} was not written: {reason}.") from error
        finally:
            with suppress(OSError):
                draft.unlink()

    def publish(self, draft: Path, *, rescue: bool = True) -> None:
        """Give a finished draft the real name, in one step.

        If Windows refuses that, `rescue` keeps the work under a name of its own.
        """
        try:
            if sys.platform == "win32":
                self._publish_on_windows(draft, rescue)
            elif self._force:
                os.replace(draft, self.file)
            else:
                _link(draft, self.file)
        except FileExistsError:
            raise _exists(self.path) from None
        self._force = True  # From here on, the file is our own.

    def _publish_on_windows(self, draft: Path, rescue: bool) -> None:
        if _patiently(os.replace if self._force else os.rename, draft, self.file):
            return
        spare = self.file.with_stem(f"{self.file.stem}-{secrets.token_hex(3)}")
        is_kept = rescue and _patiently(os.rename, draft, spare)
        kept = f" The new file was saved as {spare.name}." if is_kept else ""
        raise ComputationError(f"{self.path} {_IS_OPEN}.{kept}")

    def _check_replaceable(self) -> None:
        if not self._force:
            raise _exists(self.path)
        if sys.platform == "win32" and not _patiently(os.rename, self.file, self.file):
            raise InputError(
                f"{self.path} {_IS_OPEN}. Close it there (a dataset from to_xarray() too), "
                "or choose another name."
            )


@contextmanager
def new_file(path: PathLike, *, force: bool = False) -> Iterator[Path]:
    """Yield a name to write to, which becomes `path` if the block succeeds."""
    with closing(Output(path, force=force)) as output, output.draft() as draft:
        yield draft


def _check_folder(name: PathLike, *, writable: bool = True) -> Path:
    path = Path(name).expanduser()
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device. Give the name of a file.")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist.")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from error
    if writable and not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} is not writable.")
    return path


def _link(draft: Path, path: Path) -> None:
    """Unlike a rename, a link fails if another program has made the file meanwhile."""
    try:
        os.link(draft, path)
    except OSError:
        if os.path.lexists(path):
            raise FileExistsError from None
        draft.rename(path)
    else:
        draft.unlink()


def _patiently(move: Callable[[Path, Path], None], source: Path, target: Path) -> bool:
    for pause in (*_PAUSES, 0):
        with suppress(PermissionError):
            move(source, target)
            return True
        time.sleep(pause)
    return False


def _exists(path: Path) -> InputError:
    return InputError(
        f"{path} exists. Choose another name, or replace it with --force (force=True in Python)."
    )
