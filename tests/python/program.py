"""Runs the program."""

import os
import subprocess
from pathlib import Path


def command(*arguments: str | Path) -> list[str]:
    """The command line. A string is split at its spaces, and a path is one word."""
    words = [word for item in arguments for word in (item.split() if isinstance(item, str) else [str(item)])]
    return [os.environ["ISOFIELD"], *words]


def run(*arguments: str | Path, status: int = 0) -> str:
    """Checks the exit status, and returns what went to standard error."""
    result = subprocess.run(command(*arguments), capture_output=True, text=True, timeout=300, check=False)
    assert result.returncode == status, result.stderr
    return result.stderr
