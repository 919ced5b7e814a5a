"""Files that were read: their contents as they were then, and the guard against replacing them."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path


class Snapshot:
    """A surface's file and those that it includes. They can be read again after an edit, or on another machine."""

    def __init__(self, path: str, included: Iterable[Path]) -> None:
        self.path = os.path.abspath(path)
        self.contents = {name: Path(name).read_bytes() for name in (self.path, *map(os.path.abspath, included))}

    @contextlib.contextmanager
    def on_disk(self) -> Iterator[str]:
        """The path of the file itself if nothing has changed, and otherwise that of a temporary copy."""
        if all(_holds(name, contents) for name, contents in self.contents.items()):
            yield self.path
            return
        with tempfile.TemporaryDirectory(prefix="isofield-") as folder:
            for name, contents in self.contents.items():
                copy = Path(folder + name)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(contents)
            yield folder + self.path


def _holds(name: str, contents: bytes) -> bool:
    try:
        return os.path.getsize(name) == len(contents) and Path(name).read_bytes() == contents
    except OSError:
        return False


def is_hdf5(name: str) -> bool:
    if not os.path.isfile(name) or not os.access(name, os.R_OK):
        return False
    with open(name, "rb") as file:
        return file.read(4) == b"\x89HDF"


def protect(output: str, inputs: Iterable[str]) -> None:
    """Refuses an output that is one of the inputs, by any name."""
    if os.path.exists(output) and any(os.path.exists(name) and os.path.samefile(name, output) for name in inputs):
        raise ValueError(f"{output} is an input of this call: choose another name for the output")
