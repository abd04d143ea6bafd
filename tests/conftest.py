import os

import pytest
from hypothesis import settings

from hpcpnp.decomp import connect

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MPIR_CVAR_ENABLE_HEAVY_YIELD"):
    os.environ.setdefault(name, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def world():
    return connect()


@pytest.fixture
def shared_path(world, tmp_path):
    """A temporary folder that is the same on every rank."""
    yield world.broadcast(tmp_path)
    world.barrier()
