"""Which netexp this is: its version and, where that is known, its commit."""

import json
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from netexp._version import __version__


@cache
def commit() -> str | None:
    """Of a clone, or of an installation from a git address. A clone with changes adds "+changes"."""
    root = Path(__file__).parents[2]
    with suppress(OSError, ValueError, KeyError, subprocess.SubprocessError, metadata.PackageNotFoundError):
        if (root / ".git").exists() and (root / "CITATION.cff").exists():
            command = ["git", "-C", str(root), "describe", "--always", "--dirty=+changes", "--exclude=*"]
            return subprocess.run(
                command, capture_output=True, text=True, check=True, timeout=10
            ).stdout.strip()
        origin = metadata.distribution("netexp-toolkit").read_text("direct_url.json")
        return str(json.loads(origin or "{}")["vcs_info"]["commit_id"])[:7]
    return None


def version_text() -> str:
    return __version__ if commit() is None else f"{__version__} (commit {commit()})"
