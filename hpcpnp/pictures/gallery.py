"""Which pictures a result gets, and their files."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

from PIL.PngImagePlugin import PngInfo

from hpcpnp.pictures import (
    arrays,
    fields,
    fits,
    geometry,
    kymographs,
    membranes,
    neurons,
    sweeps,
    tissue,
    traces,
)
from hpcpnp.pictures.moments import Moment
from hpcpnp.pictures.picture import Picture, Rows
from hpcpnp.pictures.sheet import Sheet
from hpcpnp.pictures.survey import Survey
from hpcpnp.pictures.zooms import around_regions, whole_views
from hpcpnp.storage.disk import replacing
from hpcpnp.storage.folder import MAKER, SIGNATURE, is_our_picture
from hpcpnp.storage.result import Result

KINDS: tuple[Callable[[Result], Iterator[Picture]], ...] = (
    fits.pictures,
    sweeps.pictures,
    traces.pictures,
    tissue.pictures,
    neurons.pictures,
    arrays.pictures,
)
MOST_POINTS = 4
UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def pictures_of(result: Result, only: list[Moment] | None = None) -> Iterator[Picture]:
    """In the report's order. With `only`, windows and scales suit that moment, and not the whole run."""
    for kind in KINDS:
        yield from kind(result)
    has_grid = result.has_case and not result.case.grid.reservoir
    if has_grid and result.has_fields:
        survey, outlines = Survey(result, only), membranes.first_membranes(result)
        maps = list(fields.pictures(survey, outlines))
        yield from (*kymographs.pictures(survey, outlines), *maps)
        yield from membranes.pictures(survey, outlines, is_minor=sum(not each.detail for each in maps) > 1)
    for number in result.points[: MOST_POINTS * has_grid]:
        title = f"Point {number}: {result.point_name(number)}"
        yield Picture("Fields", f"point-{number}", title, partial(_point, result, number))
    if has_grid:
        yield geometry.picture(result.case)
    yield from traces.convergence(result)


def _point(result: Result, number: int) -> Rows:
    survey = Survey(result.point(number), [None])
    view = whole_views(survey)[0]
    panels = fields.rows(survey, around_regions(view) or view)[0]
    return [[replace(panel, draw=partial(_still, panel.draw)) for panel in panels]]


def _still(draw: Callable[[Any], Any], ax: Any) -> None:
    """A point's moments are not the sweep's."""
    draw(ax)(None)


def briefly(rows: Rows) -> Rows:
    """Without the details, unless there is nothing else."""
    kept = [[panel for panel in row if not panel.detail] for row in rows]
    return rows if not any(kept) else [row for row in kept if row]


def encoded(sheet: Sheet, format: str) -> bytes:
    """A sheet as a file that is signed as ours."""
    buffer = BytesIO()
    if format == "png":
        signed = PngInfo()
        signed.add_text("Software", SIGNATURE)
        sheet.image().save(buffer, format, pnginfo=signed, compress_level=1)
    else:
        sheet.figure.savefig(buffer, format=format, metadata={"Creator": MAKER} | UNDATED[format])
    return buffer.getvalue()


def save(content: bytes, path: Path) -> Path:
    """A user's file of the same name, such as a drawing of the cells, is left alone."""
    if path.exists() and not is_our_picture(path):
        path = path.with_suffix(f".{SIGNATURE}{path.suffix}")
    with replacing(path) as draft:
        draft.write_bytes(content)
    return path
