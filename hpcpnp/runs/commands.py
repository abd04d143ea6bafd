"""What each command of the command line does. Each imports only what it needs."""

import gc
import shutil
import textwrap
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from hpcpnp.case import same_geometry
from hpcpnp.case.model import Case
from hpcpnp.decomp import World, tile_grid
from hpcpnp.errors import InputError
from hpcpnp.runs.clock import Clock
from hpcpnp.runs.opening import open_case
from hpcpnp.runs.progress import Console
from hpcpnp.storage.disk import replacing, writing

if TYPE_CHECKING:
    from hpcpnp.mesh.model import Mesh

PACKAGE = Path(__file__).parents[1]
EXAMPLES = ("inputs", "jobs")  # in the wheel, they lie inside the package
WIDTH = 100  # characters


def _read(world: World, options: Namespace) -> tuple[Case, Path]:
    return open_case(options.case, options.set, world, options.out, getattr(options, "restart", False))


def _imports_done() -> None:
    from hpcpnp import pictures

    pictures.UNDOCUMENTED.set()
    gc.freeze()
    gc.enable()


def run(world: World, options: Namespace, clock: Clock) -> str:
    case, folder = _read(world, options)
    from hpcpnp.runs.running import run_case

    _imports_done()
    return run_case(case, world, folder, options.restart, clock, Console(world.root)).status


def fit(world: World, options: Namespace, clock: Clock) -> str:
    case, folder = _read(world, options)
    from hpcpnp.runs.fitting.command import fit_case

    _imports_done()
    return fit_case(case, world, folder, options.restart, clock, Console(world.root)).status


def check(world: World, options: Namespace, clock: Clock) -> None:
    case, folder = _read(world, options)
    from hpcpnp import pictures
    from hpcpnp.mesh import resolution
    from hpcpnp.mesh.build import build_mesh, weighed_tiling
    from hpcpnp.physics.places import Places
    from hpcpnp.physics.probes import Probes
    from hpcpnp.physics.system import System
    from hpcpnp.runs.order import SweepOrder
    from hpcpnp.runs.resources import PER_RANK, memory_needed, memory_present
    from hpcpnp.storage.sweep_table import columns

    console, ranks = Console(world.root), world.size if options.ranks is None else options.ranks
    if ranks < 1:
        raise InputError("--ranks: give 1 or more.")
    whole, points = case, [case]
    if case.sweep:
        columns(case)
        order = SweepOrder(case)
        case, points = (
            order.first,
            [order.first, *(p for p in order.ends if not same_geometry(p, order.first))],
        )
    tiling = tile_grid(case.grid.shape, 1 if case.grid.reservoir else ranks)
    needed = max(map(memory_needed, points))
    warnings = [*case.warnings, *dict.fromkeys(each for p in points for each in resolution.unresolved(p))]
    mesh, census = None if world.any(needed > memory_present()) else build_mesh(case, world), []
    if mesh and case.populations:
        tiling, needed = weighed_tiling(mesh, ranks), max(needed, memory_needed(case, mesh))
        census = _census(case, mesh)
    if mesh is None or world.any(needed > memory_present()):
        warnings.append("The grid is too large for this machine, so what needs a mesh was not checked.")
    else:
        system = System(case, Places(mesh))
        Probes(system)
        voltage = system.membranes.voltage(system.with_ghosts(system.initial))
        warnings += system.warnings + system.boundaries.unscreened(voltage)
    picture = folder / "geometry.png"

    def draw() -> None:
        with writing(picture):
            folder.mkdir(parents=True, exist_ok=True)
            pictures.draw_case(case, tiling, picture)

    world.on_root(draw)
    console.say(f"{options.case} is valid: {case.title or case.name}")
    console.say(f"  grid     {case.extent}, {len(case.species)} species, {case.model}")
    for line in census:
        console.say(line)
    if not case.grid.reservoir:
        console.say(f"  tiles    {' x '.join(map(str, tiling.counts))}")
    each = (needed / ranks + PER_RANK) / 1e9
    console.say(f"  memory   about {each * ranks:,.2f} GB" + f", {each:,.2f} GB a rank" * (ranks > 1))
    if whole.sweep:
        console.say(f"  sweep    {len(order.numbers)} points, of which the first was checked and drawn")
    console.say(f"  picture  {picture}")
    for line in _understood(case):
        console.say(line)
    for warning in warnings:
        console.warn(warning)


def _census(case: Case, mesh: "Mesh") -> list[str]:
    """What was made of the populations of cells. Collective."""
    from hpcpnp.storage.cells import CellTable

    table, world, sizes = CellTable(case, mesh).fixed(), mesh.world, mesh.gridded.size
    counts = {case.regions[k].name: int((table["region"].values == k).sum()) for k in case.populations}
    each = ", ".join(f"{count:,} in {name}" for name, count in counts.items())
    bath = world.sum(sizes[mesh.compartment[: len(sizes)] == 0].sum()) / world.sum(sizes.sum())
    area, contact = (table[name].values.sum() for name in ("area", "contact_area"))
    return [
        f"  cells    {sum(counts.values()):,}"
        + f" ({each})" * (len(counts) > 1)
        + f", with {area:,.5g} um^2 of membrane"
        + f", of which {contact / area:.1%} is in contact" * bool(contact),
        f"  bath     {bath:.1%} of the volume",
        f"  mesh     {world.sum(mesh.owned):,} volumes, {world.sum(len(mesh.patches)):,} patches",
    ]


def _understood(case: Case) -> Iterator[str]:
    """What was made of each channel file."""
    for region in case.regions:
        for channel in region.membrane.channels if region.membrane else ():
            if channel.imported:
                yield f"  {region.name}.{channel.name}, from {channel.imported.file}"
                for label, text in (fact for fact in channel.imported.facts if fact[1]):
                    items = text.replace(" ", "\0").replace(",\0", ", ")  # so that lines break between them
                    lines = textwrap.fill(
                        items,
                        WIDTH,
                        initial_indent=f"    {label:12}",
                        subsequent_indent=" " * 16,
                        break_long_words=False,
                        break_on_hyphens=False,
                    )
                    yield lines.replace("\0", " ")


def plot(world: World, options: Namespace, clock: Clock) -> None:
    from hpcpnp import pictures
    from hpcpnp.storage.folder import REPORT
    from hpcpnp.storage.result import Result

    with world.together():
        result = Result(options.folder)
    console, written = Console(world.root), []
    if options.format or options.time is not None:
        written += pictures.export(result, world, options.format or "png", options.time)
    if options.movie:
        written += pictures.animate(result, world)
    for path in written:
        console.say(str(options.folder / path.name))
    if not written:
        pictures.draw(result, world)
        console.say(f"The report is {options.folder / REPORT}")


def examples(world: World, options: Namespace, clock: Clock) -> None:
    """A file that is already there stays as it is: the user may have edited it."""
    home = next(path for path in (PACKAGE, PACKAGE.parent) if (path / "inputs").is_dir())
    target, console = options.folder / "inputs", Console(world.root)

    def copy() -> None:
        for file in sorted(path for name in EXAMPLES for path in (home / name).rglob("*") if path.is_file()):
            copied = options.folder / file.relative_to(home)
            with writing(copied):
                copied.parent.mkdir(parents=True, exist_ok=True)
                if not copied.exists():
                    with replacing(copied) as draft:
                        shutil.copyfile(file, draft)
                elif copied.read_bytes() != file.read_bytes():
                    console.warn(f"{copied} differs from the example, and was kept.")

    world.on_root(copy)
    console.say(f"Scripts for Slurm are in {options.folder / 'jobs'}.")
    console.say(f'The examples are in {target}. Try: hpcpnp "{target / "triad_fine.yaml"}"')
