"""A first guess for a steady state, from those at earlier values of a parameter.

It is the polynomial through them in Newton's form, cut off where its terms stop shrinking.
"""

import numpy as np

from hpcpnp.decomp import World
from hpcpnp.physics.state import FLOOR

MOST_KNOWN = 5
LONGEST_STRIDE = 3.0  # times the last: further than this, the last solution is the safer guess
SAMPLE = 7  # a term's size is judged on every so many volumes


class Continuation:
    """Solutions are (volumes, S + 1) arrays like `State.u`, on one mesh."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.places: list[float] = []  # the latest first
        self.differences: list[np.ndarray] = []  # divided, of rising order, over those places

    def add(self, place: float, u: np.ndarray) -> None:
        if place in self.places:
            self.places, self.differences = [], []
        differences = [u.copy()]
        for earlier, difference in zip(self.places[: MOST_KNOWN - 1], self.differences, strict=False):
            difference -= differences[-1]
            difference *= 1 / (earlier - place)
            differences.append(difference)
        self.places, self.differences = [place, *self.places][:MOST_KNOWN], differences

    def turn(self, place: float) -> None:
        """Another parameter has changed, so keep only the last solution, as a guess for `place`."""
        self.differences = self.differences[:1]
        self.places = [place] * len(self.differences)

    def guess(self, place: float) -> np.ndarray | None:
        if len(self.places) < 2:
            return self.differences[0] if self.places else None
        last, before = self.places[:2]
        latest, *differences = self.differences
        if abs(place - last) > LONGEST_STRIDE * abs(last - before):
            return latest
        weights = np.cumprod(place - np.array(self.places[:-1]))
        scale = np.abs(latest[::SAMPLE]) + FLOOR
        scale[:, -1] = 1.0
        sizes = [np.abs(each[::SAMPLE] / scale).max(initial=0.0) for each in differences]
        growing = np.diff(np.abs(weights) * self.world.max(np.array(sizes))) >= 0
        guess = latest.copy()
        for weight, difference, grows in zip(weights, differences, [False, *growing], strict=True):
            if grows:
                break
            guess += weight * difference
        negative = guess < 0
        negative[:, -1] = False
        np.copyto(guess, latest, where=negative)
        return guess
