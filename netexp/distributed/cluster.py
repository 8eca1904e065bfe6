"""Tasks on a Dask cluster whose inputs stay on its workers."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from netexp.errors import NetexpError
from netexp.runtime.progress import tracked
from netexp.runtime.workers import one_blas_thread
from netexp.wording.messages import collecting


@dataclass(frozen=True, eq=False)
class Cluster:
    client: Any

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """A future. Its arguments may be futures too, and the scheduler runs it again if its worker is
        lost.
        """
        if self.client.status != "running":
            raise NetexpError(
                "The ties are on a Dask cluster whose client has closed. Connect again, and make the "
                "experiment anew."
            )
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


def _quietly(work: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread(), collecting(repeat=False):
        return work(*arguments)
