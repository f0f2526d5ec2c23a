"""Write pictures to a GIF or an MP4 one by one, so that memory does not grow with their number."""

from __future__ import annotations

import contextlib
import subprocess
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import ComputationError, InputError, require
from ..files import Output, PathLike, check_new

MOVIES = (".gif", ".mp4")
DPI, FPS = 80, 12
_FASTEST = 50  # Browsers slow down a GIF that asks for more frames a second.
_UNCHANGED = 255


def check_movie(path: PathLike, fps: float, force: bool) -> Path:
    """Refuse a movie that could not be written, before any work."""
    if (file := check_new(path, force)).suffix.lower() not in MOVIES:
        raise InputError(f"{file}: the name of a movie must end in .gif or .mp4.")
    if not 0.1 <= fps <= _FASTEST:
        raise InputError(f"fps must be between 0.1 and {_FASTEST}, not {fps:g}.")
    if file.suffix.lower() == ".mp4":
        require("imageio_ffmpeg", "movie")
    return file


class MovieFile:
    """A movie in the making. It holds its name from `begin`, and gets it only on `finish`."""

    def __init__(self, path: PathLike, *, fps: float, force: bool) -> None:
        self.path, self._fps, self._force = check_movie(path, fps, force), fps, force
        self._output: Output | None = None
        self._cleanup = contextlib.ExitStack()
        # py-pde does not tell a tracker when a run fails, so this also runs on collection.
        self.discard = weakref.finalize(self, self._cleanup.close)

    def begin(self) -> Output:
        """Take the file, as the first picture does at the latest."""
        if self._output is None:
            # Shared, since the movie of a failed run may linger while its thread tries again.
            self._output = Output(self.path, force=self._force, shared=True)
            self._cleanup.callback(self._output.close)
            self._draft = self._output.new_draft()
            kind = _Gif if self.path.suffix.lower() == ".gif" else _Mp4
            self._encoder = kind(self._draft, self._fps)
            self._cleanup.callback(_discard, self._encoder, self._draft)
        return self._output

    def add(self, pixels: np.ndarray) -> None:
        """Append a picture of RGB bytes, indexed [row, column]."""
        self.begin()
        with self._reporting():
            self._encoder.add(np.ascontiguousarray(pixels))

    def finish(self) -> None:
        output = self.begin()
        try:
            with self._reporting():
                self._encoder.close()
                output.publish(self._draft)
        finally:
            self.discard()

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.discard()
            reason = error.strerror or error
            raise ComputationError(f"{self.path} was not written: {reason}.") from error


class _Gif:
    """Pillow's own `save_all` would hold every frame until the last."""

    def __init__(self, path: Path, fps: float) -> None:
        self._path = path
        self._milliseconds = 10 * round(100 / fps)
        self._previous: np.ndarray | None = None

    def add(self, pixels: np.ndarray) -> None:
        from PIL import GifImagePlugin, Image

        image = Image.fromarray(pixels).quantize(_UNCHANGED, Image.Quantize.MAXCOVERAGE)
        palette = image.getpalette() or []
        palette += [0] * (768 - len(palette))
        indices = np.array(image)
        if self._previous is not None:
            # Transparent where nothing changed: smaller, and free of flicker.
            indices[(pixels == self._previous).all(axis=2)] = _UNCHANGED
        image = Image.fromarray(indices)
        image.putpalette(palette)
        with self._path.open("ab") as file:
            if self._previous is None:
                file.writelines(GifImagePlugin.getheader(image, info={"loop": 0})[0])
            blocks = GifImagePlugin.getdata(
                image,
                duration=self._milliseconds,
                disposal=1,
                transparency=_UNCHANGED,
                include_color_table=True,
            )
            file.writelines(blocks)
        self._previous = pixels

    def close(self) -> None:
        if self._previous is not None:
            self._previous = None
            with self._path.open("ab") as file:
                file.write(b";")


class _Mp4:
    def __init__(self, path: Path, fps: float) -> None:
        self._program = require("imageio_ffmpeg", "movie").get_ffmpeg_exe()
        self._path, self._fps = path, fps
        self._process: subprocess.Popen[bytes] | None = None

    def add(self, pixels: np.ndarray) -> None:
        if self._process is None:
            height, width, _ = pixels.shape
            source = f"-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {self._fps:g} -i -"
            # Most players need H.264 in 4:2:0, which needs even sides.
            target = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -c:v libx264 -pix_fmt yuv420p"
            options = f"-v error {source} {target} -crf 20 -movflags +faststart".split()
            self._process = subprocess.Popen(
                [self._program, *options, str(self._path.absolute())],
                stdin=subprocess.PIPE,
                stderr=subprocess.PIPE,
                # Ctrl-C stops the run, and the movie is then finished. Each system heeds one.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        assert self._process.stdin is not None
        try:
            self._process.stdin.write(pixels.tobytes())
        except OSError:  # a broken pipe, which Windows calls an invalid argument
            self.close()
            raise

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            _, complaint = process.communicate()
            if process.returncode or complaint:
                reason = complaint.decode(errors="replace").strip() or process.returncode
                raise OSError(f"ffmpeg failed ({reason})")


def _discard(encoder: _Gif | _Mp4, draft: Path) -> None:
    with contextlib.suppress(OSError):
        encoder.close()
    draft.unlink(missing_ok=True)
