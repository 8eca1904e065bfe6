"""Compiled kernels on all cores.

Work is cut by its size alone, so results do not depend on the number of threads. Pieces are
short, so Ctrl-C is seen between them.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from netexp.runtime.progress import tracked

Result = TypeVar("Result")
Span = tuple[int, int]


def even_spans(total: int, size: int) -> list[Span]:
    return [(start, min(start + size, total)) for start in range(0, total, size)]


def weighted_spans(cumulative: np.ndarray, size: int) -> list[Span]:
    """Runs of rows with about `size` work each. `cumulative` starts at zero, like a CSR pointer."""
    rows = len(cumulative) - 1
    if cumulative[-1] <= size:
        return [(0, rows)]
    cuts = np.searchsorted(cumulative, np.arange(size, cumulative[-1], size))
    edges = np.unique(np.concatenate([[0], cuts, [rows]])).tolist()
    return list(zip(edges[:-1], edges[1:]))


def thread_count() -> int:
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    if asked.isdigit():
        return max(int(asked), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_spans(
    work: Callable[[int, int], Result], spans: Sequence[Span], label: str | None = None
) -> list[Result]:
    """`work(start, stop)` for each span, with the results in order."""
    threads = min(thread_count(), len(spans)) if len(spans) > 1 else 1
    if threads == 1:
        return list(tracked((work(*span) for span in spans), len(spans), label))
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(work, *span) for span in spans]
        return list(tracked((future.result() for future in futures), len(spans), label))
    finally:
        pool.shutdown(cancel_futures=True)
