"""A term of the equations, beside storage and transport. It owns a part of the state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcpnp.linear.low_rank import Sparse
from hpcpnp.physics.state import Stage, State


class Judged(NamedTuple):
    """Entries of a term's part whose error in a time step is judged together."""

    entries: tuple | int  # an index into the part
    scale: float  # errors count relative to the entries' size plus this
    instant: bool = False  # they follow at once when an input jumps


class Term:
    """Only `add` must be written. The rest serves a term with no state, no inflow and no global coupling."""

    name = ""  # of its part in `State.parts`, if it has one
    columns: Sequence[str] = ()  # the names of its variables, along the part's last axis
    cyclic = False  # on this tile, its variables may conserve a sum that only a finite time step keeps
    pairs = np.zeros((0, 2), int)  # the row and the column volume of each of its blocks
    # Its share of the matrix's low-rank update, actuators @ gain @ sensors, at the last linearisation.
    actuators: Sequence[Sparse] = ()
    gain = np.zeros((0, 0))
    sensors: Sequence[Sparse] = ()

    def add(self, state: State, stage: Stage, residual: np.ndarray, blocks: np.ndarray | None) -> None:
        """Solve for its own part of the state, add to the residual, and fill any `blocks`, by columns."""
        raise NotImplementedError

    def start(self, u: np.ndarray) -> np.ndarray:
        """Its part, at rest beside these unknowns."""
        raise NotImplementedError

    def jump(self, state: State, time: float) -> None:
        """Make the changes to its part that are due at this time."""

    def judged(self) -> list[Judged]:
        """The same number on every rank."""
        return []

    def add_inflows(self, rates: np.ndarray) -> None:
        """To this tile's (SOURCES, regions, S), in mM nm^3/ms at the last evaluation."""

    def add_amounts(self, state: State, amounts: np.ndarray) -> None:
        """To this tile's (regions, S), the ions that it holds outside the volumes, in mM nm^3."""

    def trouble(self) -> str:
        """Which formula was last not finite on this tile, if any has been since this was last asked."""
        return ""
