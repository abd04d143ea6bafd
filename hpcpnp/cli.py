"""The command line. Heavy imports wait until they are needed, so that --help is instant and starts no MPI."""

import argparse
import gc
import os
import re
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path

from hpcpnp import __version__
from hpcpnp.errors import Error
from hpcpnp.runs.clock import Clock
from hpcpnp.runs.threads import preset_threads

STOPPED = 75  # EX_TEMPFAIL: try again
SECONDS = {"ms": 1e-3, "": 1, "s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
SECONDS |= {"h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}
COMMANDS = {
    "run": "solve a case (the word `run` may be left out)",
    "fit": "find the values of the parameters under `fit` that best match the case's overlays",
    "check": "validate a case, draw its geometry and estimate its memory; solve nothing",
    "plot": "draw all the pictures and the report from stored results, or figures and movies",
    "examples": "copy the example cases into DIR/inputs, and scripts for Slurm into DIR/jobs",
}


def duration(text: str) -> float:
    """Seconds in `90s`, `30min`, `1.5 h` or `1:30:00`."""
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        return sum(
            int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
        )
    found = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)\s*", text.lower())
    unit = found and (found[2] if found[2] in SECONDS else found[2].removesuffix("s"))
    if not found or unit not in SECONDS:
        raise argparse.ArgumentTypeError(f"'{text}' is not a time. Write it like 90s, 30min, 2h or 1:30:00.")
    return float(found[1]) * SECONDS[unit]


def parser(command: str) -> argparse.ArgumentParser:
    others = "\n".join(f"  hpcpnp {name:9} {text}" for name, text in COMMANDS.items())
    codes = "0 done, 2 bad input, 3 the solver gave up, 75 stopped early with a checkpoint"
    made = argparse.ArgumentParser(
        "hpcpnp" if command == "run" else f"hpcpnp {command}",
        description="Simulate ions and voltage in and around cells."
        if command == "run"
        else COMMANDS[command],
        epilog=f"commands:\n{others}\n\nexit codes: {codes}" if command == "run" else None,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    made.add_argument("--version", action="version", version=f"hpcpnp {__version__}")
    if command in ("plot", "examples"):
        made.add_argument("folder", metavar="DIR", type=Path)
        if command == "plot":
            made.add_argument(
                "--format", choices=("png", "svg", "pdf"), help="write the pictures as such files"
            )
            made.add_argument("--time", help="draw the snapshot nearest to this time: 2.5 (ms), or say 50us")
            made.add_argument("--movie", action="store_true", help="write a GIF of each picture that moves")
        return made
    made.add_argument("case", metavar="CASE.yaml", type=Path)
    made.add_argument("--out", metavar="DIR", type=Path, help="where results go (default: out/CASE)")
    made.add_argument(
        "--set", metavar="KEY=VALUE", action="append", default=[], help="change a parameter, or a dotted path"
    )
    if command == "check":
        made.add_argument("--ranks", metavar="N", type=int, help="draw the tiles of this many ranks")
    else:
        made.add_argument("--restart", action="store_true", help="go on from the checkpoint, if there is one")
        made.add_argument(
            "--time-limit", metavar="TIME", type=duration, help="checkpoint and stop after, say, 30min"
        )
    return made


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    command = words.pop(0) if words and words[0] in COMMANDS else "run"
    # Before MPI starts, only the launcher can say which rank should speak.
    first = all(
        os.environ.get(name, "0") == "0" for name in ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
    )
    first = first and not (
        "SLURM_STEP_NUM_TASKS" in os.environ and os.environ.get("SLURM_PROCID", "0") != "0"
    )
    reader = parser(command)
    if not first:
        reader._print_message = lambda message, file=None: None  # type: ignore[method-assign]
    options = reader.parse_args(words)
    preset_threads()
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # their search reads every installed package

    clock = Clock(getattr(options, "time_limit", None))
    with clock.catching_signals(command in ("run", "fit"), last=arguments is None):
        gc.disable()  # the imports make a great many objects, and no garbage
        from hpcpnp.decomp import World, connect

        world = World()
        try:
            world = connect()
            from hpcpnp.runs import commands

            status = getattr(commands, command)(world, options, clock)
            if arguments is None:
                gc.freeze()  # or Python would take a tenth of a second to free what the exit frees anyway
            return STOPPED if status == "stopped" else 0
        except Error as error:
            code, message = error.exit_code, f"Error: {error}"
        except MemoryError:
            code, message = 1, "Error: out of memory. Use fewer intervals, or more machines."
        except KeyboardInterrupt:
            code, message = 130, "Interrupted. --restart goes on from the last checkpoint, if there is one."
        except Exception:
            code, message = 1, traceback.format_exc().rstrip()
        world.leave(code, message if first or world.size > 1 else "")
        return code
