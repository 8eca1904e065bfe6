"""What netexp refuses to attempt. docs/data.md states the same limits."""

import sys
from pathlib import Path

from netexp.errors import NetexpError, TooMuchWork

MAX_ARMS = 60  # arms and levels are coded in single bytes
MAX_LEVELS = 120
MAX_SUBGROUPS = 100
MAX_CATEGORIES = 1_000
MAX_FILE_BYTES = 2 * 2**30
MAX_STUDY_BYTES = 2**20
MAX_ENUMERATED = 20_000  # assignments; a design with no more is enumerated instead of sampled

MAX_HUB = 50_000  # units that all depend on one, and so on each other
MAX_STREAMED = 1e11  # dependent pairs for each core
_ALWAYS_FITS = 2**27


def memory_budget() -> float:
    """Bytes that one request may take: most of what the machine, its container and this process allow."""
    import psutil

    total = psutil.virtual_memory().total
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            total = min(total, int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    if sys.platform != "win32":
        import resource

        held = psutil.Process().memory_info()
        for kind, used in ((resource.RLIMIT_AS, held.vms), (resource.RLIMIT_DATA, held.rss)):
            limit = resource.getrlimit(kind)[0]
            total = total if limit == resource.RLIM_INFINITY else min(total, max(limit - used, 0))
    return 0.7 * total


def fits_in_memory(size: float) -> bool:
    return size <= _ALWAYS_FITS or size <= memory_budget()


def require_memory(size: float, what: str, ways_out: str) -> None:
    if not fits_in_memory(size):
        raise TooMuchWork(
            f"{what} would take about {size / 1e9:,.1f} GB of memory, and netexp can use "
            f"{memory_budget() / 1e9:,.1f} GB here. " + ways_out
        )


def require_at_most(number: int, limit: int, what: str, way_out: str) -> None:
    if number > limit:
        raise NetexpError(f"There are {number:,} {what}; the limit is {limit:,}. {way_out}")
