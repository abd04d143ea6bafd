"""Block matrices on a graph of volumes, and their solvers. Nothing here knows the physics."""
