"""What a kind of picture hands to the gallery. This module does not import matplotlib.

A kind is a module with a function `pictures(result)`, listed in `gallery.KINDS`. That alone gives it files
in every format, a place in the report, a movie, and a name for `Result.plot`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.artist import Artist

CHART = 3.6, 2.3  # inches inside the frame of a panel of curves

Show = Callable[[int | None], Sequence["Artist"]]
"""Sets a panel to a snapshot, or with None to the latest state, and returns the artists that it changed.

Limits, colour scales and titles stay as they are, so that the frames of a film can be compared.
"""


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `draw` fills them, and returns a `Show` if what it drew changes with time."""

    name: str  # by which `Result.plot` finds it
    draw: Callable[[Any], Show | None]
    size: tuple[float, float] = CHART
    projection: str | None = None  # such as "3d"
    detail: bool = False  # left out of the brief gallery that follows a short run


Rows = Sequence[Sequence[Panel]]


@dataclass(frozen=True)
class Picture:
    """A sheet of panels, and a file. Listing it must be cheap: all reading belongs in `rows`."""

    section: str  # of the report
    name: str  # of the file
    title: str
    rows: Callable[[], Rows]  # a row that is too wide for the sheet wraps
    note: str = ""  # its caption in the report
    snapshot: int | None = None  # the moment that its file shows, if not the latest
    detail: bool = False  # after a short run, it has no frames in the report
