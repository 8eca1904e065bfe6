"""What netexp refuses to attempt. docs/data.md states the same limits."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from netexp.errors import NetexpError, TooMuchWork

MAX_ARMS = 60  # arms and levels are coded in single bytes
MAX_LEVELS = 120
MAX_SUBGROUPS = 100
MAX_RINGS = 100
MAX_CATEGORIES = 1_000
MAX_FILE_BYTES = 2 * 2**30
MAX_STUDY_BYTES = 2**20
MAX_ENUMERATED = 20_000  # assignments; a design with no more is enumerated instead of sampled

MAX_HUB = 50_000  # units that all depend on one, and so on each other
MAX_STREAMED = 1e11  # dependent pairs for each core
_ALWAYS_FITS = 2**27


def _cgroup_limits() -> Iterator[Path]:
    """The files that may limit this process's memory: those of its own control group, and of each
    above it.
    """
    own = {"": "/", "memory": "/"}  # by controller; version 2 has one without a name
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            own |= {name: group for name in controllers.split(",") if name in own}
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        below_root = PurePosixPath(own[controller].lstrip("/"))
        for folder in (below_root, *below_root.parents):
            yield Path("/sys/fs/cgroup", controller, folder, name)


def memory_budget() -> float:
    """Bytes that one request may take: most of what the machine, its container and this process allow."""
    import psutil

    total = psutil.virtual_memory().total
    for path in _cgroup_limits():
        with suppress(OSError, ValueError):
            total = min(total, int(path.read_text()))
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
