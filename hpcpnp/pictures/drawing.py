"""One rank's share of a result's pictures, drawn and saved."""

from collections.abc import Iterator
from pathlib import Path

from hpcpnp.errors import InputError
from hpcpnp.pictures import Share, film
from hpcpnp.pictures.gallery import briefly, encoded, pictures_of, save
from hpcpnp.pictures.moments import Moments
from hpcpnp.pictures.picture import Picture
from hpcpnp.pictures.report import Plate
from hpcpnp.pictures.sheet import PRINT, SCREEN, Sheet, our_look
from hpcpnp.storage.result import Result

# The most frames: on the slider after a short run, on the slider otherwise, and in a movie.
BRIEF_FRAMES, FRAMES, MOVIE_FRAMES = 21, 51, 201


def plates(result: Result, share: Share, brief: bool) -> Iterator[Plate]:
    """The PNG files, and for the report the frames of those that move."""
    moments = Moments(result)
    chosen = moments.some(BRIEF_FRAMES if brief else FRAMES)
    with our_look():
        for order, picture in share.of(enumerate(pictures_of(result))):
            sheet = Sheet(picture.title, briefly(picture.rows()) if brief else picture.rows())
            sheet.show(picture.snapshot, moments.label(picture.snapshot))
            path = save(encoded(sheet, "png"), _path(result, picture, "png"))
            frames, start = {}, moments.label(picture.snapshot)
            if sheet.shows and len(chosen) > 1 and not (brief and picture.detail):
                images = map(film.jpeg, film.frames(sheet, moments, chosen))
                frames = dict(zip(map(moments.label, chosen), images, strict=True))
            yield Plate(order, picture.section, picture.title, picture.note, path, frames, start)


def stills(result: Result, share: Share, format: str, time: str | None) -> Iterator[Path]:
    """Every picture in a format; or at a time, those that change with it, under names that give the time."""
    moments = Moments(result)
    only = None if time is None else [moments.nearest(time, "--time")]
    with our_look():
        for picture in share.of(pictures_of(result, only)):
            sheet = Sheet(picture.title, picture.rows(), SCREEN if format == "png" else PRINT)
            moment = only[0] if only else picture.snapshot
            if sheet.shows or not only:
                sheet.show(moment, moments.label(moment))
                stamp = "-" + moments.label(moment).replace(" ", "").replace("µ", "u") if only else ""
                yield save(encoded(sheet, format), _path(result, picture, format, stamp))


def movies(result: Result, share: Share) -> Iterator[Path]:
    moments = Moments(result)
    if len(moments.times) < 2:
        raise InputError("--movie: this result has no snapshots. Set run.snapshot_every in a transient.")
    with our_look():
        for picture in share.of(pictures_of(result)):
            sheet = Sheet(picture.title, picture.rows())
            if sheet.shows:
                yield save(
                    film.gif(sheet, moments, moments.some(MOVIE_FRAMES)), _path(result, picture, "gif")
                )


def _path(result: Result, picture: Picture, format: str, stamp: str = "") -> Path:
    return result.path / f"{picture.name}{stamp}.{format}"
