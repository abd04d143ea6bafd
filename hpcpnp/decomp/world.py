"""The communicator. One process needs no MPI library, and never starts one."""

import math
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np

from hpcpnp.errors import Error, InputError

T = TypeVar("T")

# What launchers call the number of tasks. SLURM_NTASKS is no sign: a plain `python` in a job has it too.
TASK_COUNTS = ("SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
LAUNCH_SIGNS = (*TASK_COUNTS, "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE", "MV2_COMM_WORLD_SIZE")
PATIENCE = 3.0  # seconds that a failing rank waits for the others to fail too


class World:
    """The ranks that work on one case. Every method is collective unless it says otherwise.

    `traffic` counts the calls, bytes and seconds of communication.
    """

    def __init__(self, comm: Any = None, way_out: Any = None) -> None:
        self.comm: Any = comm if comm is not None and comm.size > 1 else None
        self.way_out: Any = way_out or self.comm  # a copy of `comm` on which no other collective waits
        self.rank: int = self.comm.rank if self.comm else 0
        self.size: int = self.comm.size if self.comm else 1
        self.traffic: Counter[Any] = Counter()

    @property
    def root(self) -> bool:
        return self.rank == 0

    @property
    def mpi(self) -> Any:
        """The mpi4py.MPI module, for a world of several ranks."""
        from mpi4py import MPI

        return MPI

    def sum(self, values: Any) -> Any:
        """The sum over ranks of a number or an array."""
        return self._reduce(values, "SUM")

    def max(self, values: Any) -> Any:
        return self._reduce(values, "MAX")

    def min(self, values: Any) -> Any:
        return self._reduce(values, "MIN")

    def any(self, flag: Any) -> bool:
        return bool(self.max(int(bool(flag))))

    def _reduce(self, values: Any, operation: str) -> Any:
        if not self.comm:
            return values
        start = time.perf_counter()
        total = np.array(values, order="C")
        self.comm.Allreduce(self.mpi.IN_PLACE, total, getattr(self.mpi, operation))
        self._count("allreduce", start)
        return total if total.ndim else total.item()

    def share(self, value: T) -> list[T]:
        """Every rank's small object, in rank order."""
        return self.comm.allgather(value) if self.comm else [value]

    def join(self, rows: np.ndarray, counts: Sequence[int] | None = None) -> np.ndarray:
        """Every rank's rows, end to end. Passing all ranks' row `counts` saves a message."""
        if not self.comm:
            return rows
        start = time.perf_counter()
        counts = self.share(len(rows)) if counts is None else counts
        joined = np.empty((sum(counts), *rows.shape[1:]), rows.dtype)
        width = int(np.prod(rows.shape[1:]))
        self.comm.Allgatherv(np.ascontiguousarray(rows), [joined, [n * width for n in counts]])
        self._count("allgather", start)
        return joined

    def _count(self, kind: str, start: float) -> None:
        self.traffic[f"{kind}_calls"] += 1
        self.traffic[f"{kind}_seconds"] += time.perf_counter() - start  # type: ignore[assignment]

    def broadcast(self, value: T) -> T:
        return self.comm.bcast(value) if self.comm else value

    def barrier(self) -> None:
        if self.comm:
            self.comm.Barrier()

    def split(self, group: int) -> "World":
        """The world of the ranks that pass the same `group`."""
        return World(self.comm.Split(group, self.rank)) if self.comm else self

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank the first `Error` that any raises in a block with no collective call."""
        failure = None
        try:
            yield
        except Error as error:
            failure = error
        for shared in self.share(failure):
            if shared is not None:
                raise shared

    def on_root(self, work: Callable[[], T]) -> T:
        """Do `work` on rank 0, and give every rank its result or its `Error`."""
        result: Any = None
        with self.together():
            if self.root:
                result = work()
        return self.broadcast(result)

    def leave(self, code: int, message: str) -> None:
        """Say `message` once, whichever ranks have failed. If some have not, end them all. Not collective."""
        everyone = self._all_arrive(PATIENCE + math.log2(1 + self.rank))  # the lowest rank gives up first
        if message and (self.root or not everyone):
            with suppress(OSError):
                print(message, file=sys.stderr, flush=True)
        if not everyone:
            time.sleep(0.1)  # a launcher may drop the output that it has not yet passed on
            self.comm.Abort(code)

    def _all_arrive(self, seconds: float) -> bool:
        if not self.comm:
            return True
        arrival, deadline = self.way_out.Ibarrier(), time.monotonic() + seconds
        while not arrival.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True


def connect() -> World:
    """The world of all the ranks that were launched together."""
    signs = {name: os.environ[name] for name in LAUNCH_SIGNS if name in os.environ}
    if signs in ({}, {"SLURM_STEP_NUM_TASKS": "1"}):  # Open MPI aborts under a plain `srun`
        return World()
    tasks = max(int(count) if (count := signs.get(name, "")).isdigit() else 1 for name in TASK_COUNTS)
    try:
        import mpi4py

        mpi4py.rc.thread_level = "funneled"  # progress bars and BLAS have threads, but they make no MPI call
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if tasks == 1:
            return World()
        raise InputError(
            f"{tasks} tasks were launched, but no MPI library was found. "
            "Load your site's MPI module, or install one with `pip install mpich`."
        ) from error
    if tasks > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{tasks} tasks were launched, but each is rank 0 of 1, so they would overwrite each other. "
            "The launcher does not match the MPI library: use `srun --mpi=pmi2` with MPICH, "
            "`srun --mpi=pmix` with Open MPI, or the `mpiexec` that came with the library."
        )
    return World(MPI.COMM_WORLD, _way_out())


@cache
def _way_out() -> Any:
    from mpi4py import MPI

    return MPI.COMM_WORLD.Dup()
