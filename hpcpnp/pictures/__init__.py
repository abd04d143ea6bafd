"""Pictures of a case and of its results, and report.html. Ranks that draw nothing import nothing heavy."""

import gc
import importlib
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from hpcpnp.case.model import Case
from hpcpnp.decomp import Tiling, World
from hpcpnp.storage.disk import discard, replace_text
from hpcpnp.storage.folder import REPORT, is_our_picture
from hpcpnp.storage.result import Result

if TYPE_CHECKING:
    from hpcpnp.pictures.report import Plate

T = TypeVar("T")

MOST_RANKS = 4
SHORT_RUN = 20.0  # seconds: after a shorter solve the whole gallery would be much of the wait
UNDOCUMENTED = threading.Event()  # set in a process of our own, where nobody reads matplotlib's docstrings


class Share(NamedTuple):
    """Ranks take pictures in turn and then in reverse, since the first is usually the largest."""

    rank: int
    ranks: int

    def of(self, items: Iterable[T]) -> list[T]:
        turns = self.rank, 2 * self.ranks - 1 - self.rank
        return [item for index, item in enumerate(items) if index % (2 * self.ranks) in turns]


def draw(result: Result, world: World, brief: bool = False) -> None:
    """Write the pictures and the report into a result's folder, from its files alone. Collective."""
    plates = _shared(world, lambda drawing, share: drawing.plates(result, share, brief))
    world.on_root(lambda: _publish(result, sorted(plates), brief))


def export(result: Result, world: World, format: str = "png", time: str | None = None) -> list[Path]:
    """Write the pictures in a format, or at a time, and return their paths. Collective."""
    return sorted(_shared(world, lambda drawing, share: drawing.stills(result, share, format, time)))


def animate(result: Result, world: World) -> list[Path]:
    """Write a movie of each picture that changes with time, and return their paths. Collective."""
    return sorted(_shared(world, lambda drawing, share: drawing.movies(result, share)))


def draw_case(case: Case, tiling: Tiling, path: Path) -> Path:
    """Draw a case's geometry and tiles, and return the file's path. Not collective."""
    from hpcpnp.pictures import geometry
    from hpcpnp.pictures.gallery import encoded, save
    from hpcpnp.pictures.sheet import Sheet, our_look

    picture = geometry.picture(case, tiling)
    with our_look():
        return save(encoded(Sheet(picture.title, picture.rows()), "png"), Path(path))


@contextmanager
def loading(world: World, wanted: bool) -> Iterator[None]:
    """Import matplotlib while the block waits for the disk. That takes as long as drawing a brief gallery."""

    def load() -> None:
        with suppress(Exception):  # drawing will meet it again, and report it
            _import_matplotlib()

    if not wanted or world.rank >= MOST_RANKS:
        yield
        return
    with _seldom_collecting():
        (thread := threading.Thread(target=load)).start()
        try:
            yield
        finally:
            thread.join()


def _import_matplotlib() -> None:
    """Nearly half of that goes to writing a table of keywords into its docstrings."""
    if UNDOCUMENTED.is_set():
        vars(importlib.import_module("matplotlib.artist"))["kwdoc"] = lambda artist: ""
    importlib.import_module("matplotlib.figure")


def _shared(world: World, work: Callable[[ModuleType, Share], Iterable[T]]) -> list[T]:
    """The first few ranks share the pictures."""
    done, ranks = [], min(world.size, MOST_RANKS)
    with world.together():
        if world.rank < ranks:
            with _seldom_collecting():
                _import_matplotlib()
                from hpcpnp.pictures import drawing

                done = list(work(drawing, Share(world.rank, ranks)))
    return [each for part in world.share(done) for each in part]


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Matplotlib makes so many objects that Python would spend a third of the time looking for garbage."""
    before = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _publish(result: Result, plates: list["Plate"], brief: bool) -> None:
    from hpcpnp.pictures.report import report

    replace_text(result.path / REPORT, report(result, plates, brief))
    current = {plate.path for plate in plates}
    for earlier in (*result.path.glob("zoom-*.png"), *result.path.glob("point-*.png")):
        if earlier not in current and earlier.stem.partition("-")[2].isdecimal() and is_our_picture(earlier):
            discard(earlier)
