import numpy as np
import pytest

from hpcpnp.decomp import World, connect
from hpcpnp.decomp.world import LAUNCH_SIGNS
from hpcpnp.errors import InputError, SolverError


@pytest.mark.mpi
def test_reductions(world):
    n = world.size
    assert world.sum(world.rank + 1) == n * (n + 1) // 2
    assert (world.min(world.rank + 0.5), world.max(world.rank + 0.5)) == (0.5, n - 0.5)
    assert world.any(world.rank == n - 1) and not world.any(False)
    table = np.arange(6.0).reshape(2, 3).T
    assert (world.sum(table) == n * table).all()
    assert table[2, 1] == 5


@pytest.mark.mpi
@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.float32, bool])
def test_joining_rows_when_a_rank_has_none(world, dtype):
    joined = world.join(np.full((world.rank, 2, 3), world.rank, dtype))
    expected = np.repeat(np.arange(world.size), np.arange(world.size)).astype(dtype)
    assert joined.dtype == dtype and joined.shape == (len(expected), 2, 3)
    assert (joined[:, 1, 2] == expected).all()


@pytest.mark.mpi
def test_an_error_on_one_rank_is_raised_on_all(world):
    with pytest.raises(SolverError, match="the last rank"), world.together():
        if world.rank == world.size - 1:
            raise SolverError("the last rank")


@pytest.mark.mpi
def test_work_on_the_root_reaches_all(world):
    def refuse():
        raise InputError("no such file")

    assert world.on_root(lambda: world.rank + 7) == 7
    with pytest.raises(InputError, match="no such file"):
        world.on_root(refuse)


@pytest.mark.mpi
def test_groups_reduce_apart(world):
    group = world.split(world.rank % 2)
    assert group.sum(world.rank) == sum(range(world.rank % 2, world.size, 2))


def test_a_plain_process_in_a_job_is_alone(monkeypatch):
    for name in LAUNCH_SIGNS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("SLURM_NTASKS", "8")
    assert (connect().size, connect().comm) == (1, None)
    assert World().share("only") == ["only"]
