"""Signs of life from long calls."""

import contextlib
import logging
import sys

_LOG = logging.getLogger("isofield")


def show(phase: str, share: float, seconds: float) -> None:
    """Writes a line to standard error, or logs it if the level of the logger "isofield" has been set."""
    line = f"{phase or 'working'}:{f' {int(100 * share)}%' if share > 0 else ''} after {seconds:.0f} s"
    if _LOG.level != logging.NOTSET:
        _LOG.info(line)
    elif sys.stderr is not None:
        # A closed stream is no reason to end the work.
        with contextlib.suppress(OSError, ValueError):
            print(f"isofield: {line}", file=sys.stderr, flush=True)
