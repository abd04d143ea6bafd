"""report.html: the summary and the pictures in one file that needs no other."""

import base64
import json
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from hpcpnp.pictures.style import number, printed
from hpcpnp.pictures.sweeps import SweepCurves, has_curves
from hpcpnp.storage.result import Result

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 1700px;
       margin: 0 auto; padding: 1.5rem; }
h1 { font-size: 1.6rem; margin: 0; }
h2 { font-size: 1.15rem; margin: 2rem 0 .4rem; border-bottom: 1px solid #ddd; scroll-margin-top: 3.5rem; }
p { margin: .3rem 0; max-width: 62rem; }
nav a { margin-right: 1rem; color: #0072b2; white-space: nowrap; }
img { max-width: 100%; display: block; margin: .6rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .4rem 2.5rem .4rem 0; }
th, td { padding: .15rem 1.2rem .15rem 0; text-align: left; border-bottom: 1px solid #eee; }
pre { background: #f6f6f6; padding: 1rem; overflow: auto; max-height: 40rem; }
.tables { display: flex; flex-wrap: wrap; align-items: start; overflow-x: auto; }
.status { border-radius: 4px; padding: .1rem .5rem; color: #fff; background: #b34700; }
.converged, .finished { background: #007a59; }
.warning { border-left: 4px solid #e69f00; background: #fdf6e7;
           padding: .4rem .8rem; white-space: pre-wrap; }
.note { color: #555; }
#clock { position: sticky; top: 0; background: #fffffff2; padding: .5rem 0; border-bottom: 1px solid #ddd; }
#clock:not([hidden]) { display: flex; gap: 1rem; align-items: center; }
#clock input { flex: 1; min-width: 0; max-width: 50rem; accent-color: #0072b2; }
#clock button { width: 4.5rem; font: inherit; }
#clock output { min-width: 5rem; font-variant-numeric: tabular-nums; }
"""
BRIEF = (
    "These are the main panels. <code>hpcpnp plot</code> on this folder draws them all, with every "
    "field and the currents."
)
SHIFT = (
    "A horizontal shift is how far a curve lies to the right of the one that it is compared with, "
    "at the same current, on their first flank."
)
BALANCE = ("boundary", "channels", "reactions", "change", "error")
LONGEST_CASE = 200_000  # characters


class Plate(NamedTuple):
    """A picture that has been drawn."""

    order: int
    section: str
    title: str
    note: str
    path: Path
    frames: dict[str, bytes]  # JPEG, by the time in words
    time: str  # that the file shows


def report(result: Result, plates: Sequence[Plate], brief: bool = False) -> str:
    """The page, with each picture in its section."""
    summary = result.summary
    status = escape(result.status)
    title = summary.get("title") or result.path.name
    sections: dict[str, list[str]] = {"Results": list(_results(result))}
    for plate in plates:
        sections.setdefault(plate.section, []).extend(_figure(plate))
    if "Time" in sections and len(result.times) < 2:
        hint = "To move through the fields in time, set <code>run.snapshot_every</code>."
        sections["Time"].append(f'<p class="note">{hint}</p>')
    films = [plate for plate in plates if plate.frames]
    sections["Solver"] = [*_solver(summary), *sections.pop("Solver", [])]
    if result.has_case:
        text = json.dumps(dict(result.case.document), indent=1, ensure_ascii=False, default=str)
        listing = f"<pre>{escape(text[:LONGEST_CASE])}</pre>"
        sections["Case"] = [f"<details><summary>The case as it was run</summary>{listing}</details>"]
    sections = {name: parts for name, parts in sections.items() if parts}
    message = summary.get("message", "")
    warnings = [
        message.partition("\n")[0] if summary.get("failures") else message,
        *summary.get("warnings", ()),
    ]
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{STYLE}</style>\n</head>\n<body>\n<h1>{escape(title)}</h1>",
        f'<p><span class="status {status}">{status}</span> {escape(_facts(result))}</p>',
        "<nav>" + " ".join(f'<a href="#{name}">{name}</a>' for name in sections) + "</nav>",
        *(f'<p class="warning">{escape(warning)}</p>' for warning in warnings if warning),
        *[f'<p class="note">{BRIEF}</p>'] * brief,
        *map(_slider, films[-1:]),
        *(f'<h2 id="{name}">{name}</h2>\n' + "\n".join(parts) for name, parts in sections.items()),
        *[f"<script>\n{Path(__file__).with_name('slider.js').read_text()}</script>"] * bool(films),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _figure(plate: Plate) -> Iterator[str]:
    if plate.note:
        yield f'<p class="note">{escape(plate.note)}</p>'
    yield f'<img alt="{escape(plate.title)}" src="{_inline(plate.path.read_bytes(), "png")}">'
    if plate.frames:
        frames = [(time, _inline(content, "jpeg")) for time, content in plate.frames.items()]
        yield f'<script class="frames" type="application/json">{json.dumps(frames)}</script>'


def _inline(content: bytes, format: str) -> str:
    return f"data:image/{format};base64,{base64.b64encode(content).decode()}"


def _slider(film: Plate) -> str:
    """It starts at the frame that the pictures show, or else at the last. Without scripts it stays hidden."""
    times = list(film.frames)
    start = times.index(film.time) if film.time in times else len(times) - 1
    return (
        '<div id="clock" hidden><button type="button">Play</button>'
        f'<input type="range" aria-label="time" autocomplete="off" max="{len(times) - 1}" value="{start}">'
        f"<output>{film.time}</output></div>"
    )


def _facts(result: Result) -> str:
    summary, case = result.summary, result.case if result.has_case else None
    facts = [
        case and ("Poisson-Nernst-Planck" if case.model == "pnp" else "electroneutral"),
        case and f"{' × '.join(str(nodes - 1) for nodes in case.grid.shape)} intervals",
        summary.get("time_ms") is not None and f"to {number(summary['time_ms'])} ms",
        "ranks" in summary and f"{summary['ranks']} rank{'s' * (summary['ranks'] != 1)}",
        "version" in summary and f"hpcpnp {summary['version']}",
    ]
    return " · ".join(fact for fact in facts if fact)


def _fitted(result: Result) -> str:
    rows = (
        (name, each["value"], "none" if each["error"] is None else number(each["error"], ".2g"))
        + (printed(each["unit"]), *(r and round(r, 3) for r in result.summary["correlations"][name].values()))
        for name, each in result.fit.items()
    )
    header = "fitted", "value", "standard error", "unit", *(f"correlation with {name}" for name in result.fit)
    return _table(header, rows)


def _results(result: Result) -> Iterator[str]:
    if result.fit:
        yield _fitted(result)
    if probes := result.probes:
        yield _table(
            ("probe", "value", "unit"), ((n, v, printed(result.units[n])) for n, v in probes.items())
        )
    if has_curves(result) and (shifts := list(SweepCurves(result).shifts())):
        yield _table(("current", "curve", "compared with", "horizontal shift, half way up"), shifts)
        yield f"<p>{SHIFT}</p>"
    if failures := result.summary.get("failures"):
        listed = ((each["point"], each["at"], each["message"]) for each in failures[:200])
        table = _table(("point", "at", "why"), listed)
        yield f"<details{' open' * (len(failures) < 4)}><summary>The failed points</summary>{table}</details>"
    if sweep := result.sweep:
        rows = list(zip(*sweep.values(), strict=True))
        failed = int(sum(sweep.get("failed", ())))
        summary = f"{len(rows)} points, of which {failed} failed"
        table = _table([f"{name} [{result.units[name]}]" for name in sweep], rows[:2000])
        yield f"<details{' open' * (len(rows) < 13)}><summary>{summary}</summary>{table}</details>"


def _solver(summary: dict[str, Any]) -> Iterator[str]:
    timing = ((name, value and number(value, ".3g")) for name, value in summary.get("timing", {}).items())
    balance = (
        (name, *(terms.get(term) for term in BALANCE), terms.get("unit"))
        for name, terms in summary.get("balance", {}).items()
    )
    tables = [
        _table(("time", "seconds"), timing),
        _table(("iterations", "count"), summary.get("iterations", {}).items()),
        _table(("balance", *BALANCE, "unit"), balance),
    ]
    if any(tables):
        yield f'<div class="tables">{"".join(tables)}</div>'


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> str:
        return escape(
            number(value, ".6g") if isinstance(value, float) else "" if value is None else str(value)
        )

    body = "".join("<tr>" + "".join(f"<td>{cell(value)}</td>" for value in row) + "</tr>\n" for row in rows)
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    return f"<table>\n<tr>{head}</tr>\n{body}</table>" if body else ""
