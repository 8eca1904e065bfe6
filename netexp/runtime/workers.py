"""Independent tasks on this process, on joblib's processes or on a Dask cluster, with the same results."""

import sys
import tempfile
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from netexp.runtime.progress import tracked
from netexp.wording.messages import collecting

Result = TypeVar("Result")

_in_task: ContextVar[bool] = ContextVar("netexp_in_task", default=False)
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


def stream(seed: int, *key: int) -> np.random.Generator:
    """The generator of one task. It depends on the seed and the task, never on who runs it."""
    return np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=key))


def run_tasks(
    work: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any], n_jobs: int, label: str
) -> Iterator[Result]:
    """Yield `work(shared, task)` in order. Each worker receives `shared` once. Warnings are dropped."""
    alone = _in_task.get() or len(tasks) < 2
    client = None if alone else active_client()
    if client is not None:
        results = _on_cluster(client, work, shared, tasks)
    elif alone or n_jobs == 1:
        results = (_run(work, shared, task) for task in tasks)
    else:
        results = _on_processes(work, shared, tasks, n_jobs)
    return tracked(results, len(tasks), None if _in_task.get() else label)


def _run(work: Callable[[Any, Any], Result], shared: Any, task: Any) -> Result:
    token = _in_task.set(True)
    try:
        with one_blas_thread(), collecting(repeat=False):
            return work(shared, task)
    finally:
        _in_task.reset(token)


@lru_cache(maxsize=1)
def _blas_controller() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS rounds differently with more threads. The limit is process-wide, so the last task lifts it."""
    with _blas_lock:
        _blas_limits.append(None if _blas_limits else _blas_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_limits.pop()
            if limit is not None:
                limit.restore_original_limits()


def _on_processes(
    work: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any], n_jobs: int
) -> Iterator[Result]:
    import cloudpickle
    from joblib import Parallel, delayed, effective_n_jobs

    wave = 16 * effective_n_jobs(n_jobs)  # bounds the results that wait for a slow consumer
    with tempfile.TemporaryDirectory(prefix="netexp-") as folder:
        path = Path(folder, f"{uuid.uuid4().hex}.pickle")
        path.write_bytes(cloudpickle.dumps(shared))
        for start in range(0, len(tasks), wave):
            calls = (delayed(_run_from_file)(work, path, task) for task in tasks[start : start + wave])
            yield from Parallel(n_jobs=n_jobs, return_as="generator")(calls)


@lru_cache(maxsize=1)
def _load(path: Path) -> Any:
    import cloudpickle

    return cloudpickle.loads(path.read_bytes())


def _run_from_file(work: Callable[[Any, Any], Result], path: Path, task: Any) -> Result:
    return _run(work, _load(path), task)


def active_client() -> Any:
    """The caller's Dask client.

    There is none inside a task, which would wait for the thread that it holds.
    """
    if "distributed" not in sys.modules or hasattr(sys.modules["distributed"].worker.thread_state, "key"):
        return None
    try:
        return sys.modules["distributed"].Client.current()
    except ValueError:
        return None


def _on_cluster(
    client: Any, work: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any]
) -> Iterator[Result]:
    import cloudpickle

    # A task, unlike scattered data, is rebuilt by the scheduler when its worker is lost.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Sending large graph")
        remote = client.submit(cloudpickle.loads, cloudpickle.dumps(shared), pure=False)
    window = 4 * max(sum(client.nthreads().values()), 1)
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(client.submit(_run, work, remote, task, pure=False))
            if len(pending) > window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        client.cancel([*pending, remote])
