"""SWC files, read by the conventions of NEURON's Import3d.

MorphIO does not serve here. It drops a loop without a word, and it refuses ids such as 2.0, types above
19 and a soma below the root. Nor does it keep the point of a soma from which a neurite grows.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcpnp.case.loading.text import read_text
from hpcpnp.case.trees import MOST_POINTS, SOMA, Section, Tree, sphere
from hpcpnp.formulas.faults import brief

OFF_PATTERN = 0.01  # how far a three-point soma may be from the pattern, relative to its size
TIP = 1e-3  # um: the radius of a tip that is drawn as a point
MOST_TYPES = 2**15  # a larger type means that the columns are in another order
FARTHEST = 1e12  # of any number in a file


class Row(NamedTuple):
    line: int
    part: int
    parent: int


def read_swc(path: Path) -> tuple[Tree, list[str]]:
    """The tree, and a note on whatever had to be mended."""
    ids, rows, points = _parse(path)
    parts = [row.part for row in rows]
    parent = _rooted_at_soma(_parents(path, ids, rows), parts)
    children: list[list[int]] = [[] for _ in rows]
    for k in sorted(range(len(rows)), key=ids.__getitem__):
        if parent[k] >= 0:
            children[parent[k]].append(k)
    root = parent.index(-1)
    try:
        mended = fill_radii(points[:, 3], parent, _walk(root, children), parts)
        tree = _Sections(points, parts, children).tree(root)
    except ValueError as error:
        raise ValueError(f"{path} {error}") from None
    lines = sorted(rows[k].line for k in mended)
    return tree, [zero_radii(len(lines), f"on line {lines[0]}")] if lines else []


def zero_radii(count: int, first: str) -> str:
    return (
        f"the radius is 0 at {count} of its points, first {first}. That would cut the cable, so each has "
        "the radius of its neighbour."
    )


def _parse(path: Path) -> tuple[list[int], list[Row], np.ndarray]:
    rows: list[Row] = []
    ids, points = [], []
    for line, text in enumerate(read_text(path).split("\n"), 1):
        words = text.partition("#")[0].replace(",", " ").split()
        if not words:
            continue
        try:
            number, part, x, y, z, radius, parent = values = [float(word) for word in words[:7]]
        except ValueError:
            if not rows and len(words) >= 7 and all(word.strip("\"'")[:1].isalpha() for word in words):
                continue  # a heading
            raise ValueError(
                f"{path}, line {line}: needs seven numbers (id, type, x, y, z, radius, parent), not "
                f"'{brief(text.strip())}'. Mend it, or start it with #."
            ) from None
        if not all(abs(value) < FARTHEST for value in values[2:6]) or not math.isfinite(sum(values)):
            raise ValueError(f"{path}, line {line}: has a number that is not finite, or far too large.")
        if not (number.is_integer() and part.is_integer() and parent.is_integer() and abs(part) < MOST_TYPES):
            raise ValueError(
                f"{path}, line {line}: the id, the type and the parent must be whole numbers. Check the "
                "order of the columns: id, type, x, y, z, radius, parent."
            )
        if radius < 0:
            raise ValueError(f"{path}, line {line}: the radius is negative. Give the point's true radius.")
        if len(rows) == MOST_POINTS:
            raise ValueError(f"{path} has more than the limit of {MOST_POINTS:,} points. Thin it out.")
        ids.append(int(number))
        rows.append(Row(line, int(part), int(parent)))
        points.append((x, y, z, radius))
    if not rows:
        raise ValueError(f"{path} holds no points. Check that it is the right file.")
    return ids, rows, np.array(points)


def _parents(path: Path, ids: list[int], rows: list[Row]) -> list[int]:
    """Each row's parent's row, once they are known to make one tree."""
    index: dict[int, int] = {}
    for k, number in enumerate(ids):
        if (first := index.setdefault(number, k)) != k:
            raise ValueError(
                f"{path}, line {rows[k].line}: the id {number} is on line {rows[first].line} too. "
                "Give each point its own."
            )
    none = -1 if any(row.parent < 0 for row in rows) else 0  # some programs give the root the parent 0
    for row in rows:
        if row.parent > none and row.parent not in index:
            raise ValueError(
                f"{path}, line {row.line}: its parent, {row.parent}, is not in the file. Add that point, "
                "or name another."
            )
    parent = [index.get(row.parent, -1) if row.parent >= 0 else -1 for row in rows]

    visitor = [-1] * len(rows)
    for start in range(len(rows)):
        k = start
        while k >= 0 and visitor[k] < 0:
            visitor[k], k = start, parent[k]
        if k >= 0 and visitor[k] == start:
            loop = [k]
            while parent[loop[-1]] != k:
                loop.append(parent[loop[-1]])
            k = min(loop, key=ids.__getitem__)  # whose parent is a later point, as in a tree none is
            raise ValueError(
                f"{path}, line {rows[k].line}: the point {ids[k]} is its own ancestor, in a loop of "
                f"{len(loop)}. Give it the parent that lies towards the soma."
            )
    roots = sorted((k for k, above in enumerate(parent) if above < 0), key=lambda k: rows[k].part != SOMA)
    if len(roots) > 1:
        raise ValueError(
            f"{path}, line {rows[roots[1]].line}: starts a second tree, which is not joined to the one on "
            f"line {rows[roots[0]].line}. Give it a parent, or take its points out."
        )
    return parent


def _rooted_at_soma(parent: list[int], parts: list[int]) -> list[int]:
    """Tracers that start from a tip leave the soma in the middle of the tree."""
    if SOMA not in parts or parts[parent.index(-1)] == SOMA:
        return parent
    k, below = parts.index(SOMA), -1
    while parts[parent[k]] == SOMA:
        k = parent[k]
    while k >= 0:
        above, parent[k] = parent[k], below
        k, below = above, k
    return parent


def _walk(root: int, children: list[list[int]]) -> list[int]:
    """Every point, after its parent."""
    order = [root]
    for k in order:
        order += children[k]
    return order


def fill_radii(radius: np.ndarray, parent: list[int], order: list[int], parts: list[int]) -> list[int]:
    """Give each point of no radius its parent's, or else a child's. Returns those points.

    A tip may end in a point. A soma and a neurite lend each other nothing.
    """
    inner = set(parent)
    for k in order:
        if not radius[k] and k not in inner and parts[k] == parts[parent[k]] and radius[parent[k]]:
            radius[k] = TIP
    empty = [k for k in order if not radius[k]]
    pairs = [(k, parent[k]) for k in order if parent[k] >= 0] if empty else []
    pairs = [(k, above) for k, above in pairs if (parts[k] == SOMA) == (parts[above] == SOMA)]
    for taker, giver in [*pairs, *((above, k) for k, above in reversed(pairs)), *pairs]:
        radius[taker] = radius[taker] or radius[giver]
    if not radius.all():
        what = "its soma" if parts[int(radius.argmin())] == SOMA else "a whole neurite"
        raise ValueError(f"gives no radius to {what}. Give its points their radii.")
    return empty


class _Sections:
    """Cuts the points into sections at each fork, and wherever the type changes."""

    def __init__(self, points: np.ndarray, parts: list[int], children: list[list[int]]) -> None:
        self.points, self.parts, self.children = points, parts, children
        self.sections: list[Section] = []
        self.poles: list[int] = []  # the outer two points of a soma of three
        self.pending: list[tuple[int, int, int, float]] = []  # first point, its parent, section, attach

    def tree(self, root: int) -> Tree:
        ball = self._ball(root)
        self.poles = ball[1:]
        if ball:
            self.sections.append(sphere(self.points[root, :3], self.points[root, 3]))
            self.pending += [(c, k, 0, 0.5) for k in ball for c in self.children[k] if c not in ball]
        else:
            self.pending.append((root, -1, -1, 0.0))
        for first, above, parent, attach in self.pending:
            self._add(first, above, parent, attach)
        return Tree.of(self.sections, bool(ball))

    def _soma(self, k: int) -> list[int]:
        return [child for child in self.children[k] if self.parts[child] == SOMA]

    def _ball(self, root: int) -> list[int]:
        """The points of a soma that stands for a sphere: one, or the three of NeuroMorpho.Org."""
        sides, radius = self._soma(root), self.points[root, 3]
        if self.parts[root] != SOMA or any(map(self._soma, sides)) or len(sides) not in (0, 2):
            return []
        span = np.linalg.norm(self.points[sides, :3] - self.points[root, :3], axis=1).sum()
        regular = np.allclose([span / 2, *self.points[sides, 3]], radius, rtol=OFF_PATTERN, atol=0)
        return [root, *sides] if regular or not span else []

    def _next(self, k: int, root: bool) -> int | None:
        """The point that goes on with the section. A soma's runs past the neurites that leave it."""
        if self.parts[k] == SOMA:
            following = self._soma(k)[:1] if root else self._soma(k)
        else:
            following = self.children[k]
        return following[0] if len(following) == 1 and self.parts[following[0]] == self.parts[k] else None

    def _add(self, first: int, above: int, parent: int, attach: float) -> None:
        chain, part = [first], self.parts[first]
        while (following := self._next(chain[-1], root=above < 0 and len(chain) == 1)) is not None:
            chain.append(following)
        points = self.points[chain]
        if above >= 0:
            start = self.points[above].copy()
            leaves_soma = self.parts[above] == SOMA and part != SOMA
            if leaves_soma:
                start[3] = points[0, 3]
            between_arms = len(self._soma(above)) > 1
            from_within = between_arms or (attach == 0.5 and above not in self.poles)
            stands_alone = len(chain) > 1 or len(self.children[first]) > 1 or (between_arms and not attach)
            if not (leaves_soma and from_within and stands_alone):
                points = np.vstack([start, points])
        for place, k in enumerate(chain):
            joint = 1.0 if k == chain[-1] else 0.0 if above < 0 and not place else 0.5
            others = (child for child in self.children[k] if child not in chain[place + 1 : place + 2])
            self.pending += [(child, k, len(self.sections), joint) for child in others]
        self.sections.append(Section(points, part, parent, attach))
