"""A second process that fills the compile cache, so that a first run uses two cores."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from netexp.runtime.progress import on_compiling


@contextmanager
def compiling_alongside() -> Iterator[None]:
    """Start the helper if this process has to compile, and end it with the block."""
    from netexp.runtime.threads import thread_count

    def start() -> None:
        with suppress(OSError):  # it is only a speed-up
            quiet = subprocess.DEVNULL
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet
            )
            stack.callback(helper.wait)
            stack.callback(helper.kill)

    with ExitStack() as stack:
        on_compiling.extend([start] * (thread_count() > 1))
        yield


def _compile() -> None:
    """Analyze a tiny study.

    The joint probabilities stay plain Python, as the first process is compiling those.
    """
    import numba
    import numpy as np

    import netexp as ne

    config = vars(numba.config)
    config["DISABLE_JIT"] = True
    import netexp.moments.exact.joint_kernels

    config["DISABLE_JIT"] = False
    ring = np.arange(120)
    units = {"x": np.sin(ring), "y": np.cos(ring), "block": ring // 10}
    network = ne.Network.from_edges({"source": ring, "target": (ring + 1) % 120})
    design = ne.designs.Complete({0: 0.7, 1: 0.3}, blocks="block")
    experiment = ne.Experiment(units, design, ne.exposures.AnyNeighbor(), network=network)
    arms = np.where(ring % 10 % 3 == 1, 1, 0)
    experiment.estimate("y", arms, ("direct", "none"), covariates="x", estimator=["network_loora", "hajek"])
    experiment.test("y", arms, null="no_spillover", draws=2, seed=0)


if __name__ == "__main__":
    _compile()
