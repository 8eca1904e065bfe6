"""Tasks on a Dask cluster whose inputs stay on its workers."""

import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.runtime.progress import tracked
from netexp.runtime.workers import one_blas_thread
from netexp.wording.messages import collecting


@dataclass(frozen=True, eq=False)
class Cluster:
    client: Any

    def _require_running(self) -> None:
        if self.client.status != "running":
            raise NetexpError(
                "The ties are on a Dask cluster whose client has closed. Connect again, and make the "
                "experiment anew."
            )

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """A future. Its arguments may be futures too, and the scheduler runs it again if its worker is
        lost.
        """
        self._require_running()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Sending large graph")
            return self.client.submit(_quietly, work, *arguments, pure=False)

    def put(self, value: Any) -> Any:
        """A future of the value. It is a task, as scattered data would not outlive its worker."""
        import cloudpickle

        return self.submit(cloudpickle.loads, cloudpickle.dumps(value))

    def results(self, futures: Iterable[Any], label: str) -> Iterator[Any]:
        """In their order, so that no sum depends on which worker finishes first.

        Each is let go once it is read.
        """
        waiting = list(futures)[::-1]
        return tracked((waiting.pop().result() for _ in range(len(waiting))), len(waiting), label)

    def in_turn(self, tasks: Iterable[tuple[Any, ...]], count: int, label: str) -> Iterator[Any]:
        """The results of `count` tasks, each a function with its arguments, in their order.

        Only a few are under way at once, so their arguments and results never all lie on the client.
        """

        def results() -> Iterator[Any]:
            self._require_running()
            most = sum(self.client.nthreads().values()) + 1
            pending = deque[Any]()
            for task in tasks:
                pending.append(self.submit(*task))
                if len(pending) >= most:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

        return tracked(results(), count, label)

    def shuffled(self, parcels: list[Any], count: int) -> list[Any]:
        """From futures of mappings from a number under `count` to a piece: for each number, the future of its
        pieces in order.
        """
        import dask
        import dask.dataframe

        tables = [self.submit(_packed, parcel, source) for source, parcel in enumerate(parcels)]
        with dask.config.set({"dataframe.convert-string": False}):  # the pieces travel as bytes
            table = dask.dataframe.from_delayed(tables, meta=_packed({}, 0), verify_meta=False)
            if count > 1:
                table = table.set_index("target", divisions=[*range(count), count], shuffle_method="tasks")
            else:
                table = table.repartition(npartitions=1)
            return [self.submit(_unpacked, part) for part in self.client.compute(table.to_delayed())]


def _quietly(work: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread(), collecting(repeat=False):
        return work(*arguments)


def _packed(parcel: Mapping[int, Any], source: int) -> pd.DataFrame:
    pieces = pd.Series([pickle.dumps(piece, protocol=5) for piece in parcel.values()], dtype=object)
    return pd.DataFrame({"target": np.array(list(parcel), dtype=np.int64), "source": source, "piece": pieces})


def _unpacked(table: pd.DataFrame) -> list[Any]:
    return [pickle.loads(piece) for piece in table.sort_values("source")["piece"]]


def grouped_positions(labels: np.ndarray) -> dict[int, np.ndarray]:
    """For each label that occurs, its positions in order."""
    order = np.argsort(labels.astype(np.min_scalar_type(labels.max(initial=0))), kind="stable")
    counts = np.bincount(labels)
    return {label: part for label, part in enumerate(np.split(order, np.cumsum(counts)[:-1])) if len(part)}


@dataclass(frozen=True, eq=False)
class Weighed:
    """What stays on a worker. Dask goes by its size, to move what does not fit to disk."""

    def __sizeof__(self) -> int:
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(self, protocol=5, buffer_callback=arrays.append)
        return len(rest) + sum(memoryview(array).nbytes for array in arrays)
