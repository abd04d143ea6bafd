"""Writes docs/reference.md and docs/case.schema.json from the schema, and docs/gallery.md from inputs/.

    python tools/reference.py

The prose and the examples are in tools/reference.template.md. A line `{{ Name }}` there becomes the table
of that part's keys.
"""

import json
import re
from itertools import takewhile
from pathlib import Path
from typing import Any

import yaml

from hpcpnp.case import pixels, reader, series, trees
from hpcpnp.case.building import circuits, grid, probes, regions
from hpcpnp.case.loading import nodes, source, tables, text
from hpcpnp.case.schema import case, geometry, morphology, points
from hpcpnp.case.schema.base import SYNONYMS
from hpcpnp.case.schema.membrane import WaveformSpec
from hpcpnp.formulas import parser as formula
from hpcpnp.formulas import scope
from hpcpnp.formulas.tree import FUNCTIONS

ROOT = Path(__file__).resolve().parents[1]
LIMITS = {
    "bytes in a YAML or CSV file": text.LARGEST_TEXT,
    "levels of nesting": nodes.DEEPEST,
    "values in a file, with its aliases written out": nodes.MOST_VALUES,
    "files that a case extends": source.MOST_FILES,
    "rows in an outline's or an overlay's file": tables.MOST_ROWS,
    "points in a waveform": series.MOST_POINTS,
    "pixels in a drawing or a stack": pixels.MOST_PIXELS,
    "characters in a formula": scope.LONGEST,
    "operations in a formula, with its parameters written out": formula.LARGEST,
    "intervals along an axis": geometry.MOST_INTERVALS,
    "nodes in a grid": grid.MOST_NODES,
    "points in a sweep": case.MOST_POINTS,
    "points in a morphology": trees.MOST_POINTS,
    "pieces in a neuron": morphology.MOST_PIECES,
    "points in an array, and copies of a neuron": points.MOST_IN_ARRAY,
    "species": reader.MOST_SPECIES,
    "parameters": reader.MOST_PARAMETERS,
    "regions": regions.MOST_REGIONS,
    "probes": probes.MOST_PROBES,
    "parts in a circuit": circuits.MOST_PARTS,
}
GALLERY_OPENING = """# Gallery

<!-- Made by tools/reference.py from the title and the opening comment of each input. -->

`hpcpnp examples .` copies all of these into `inputs/`. Run one as `hpcpnp inputs/axon.yaml`, and open
`out/axon/report.html`. To make one your own, write a file that `extends` it."""
GALLERY = {  # each input goes under the first heading whose pattern fits its name
    "Neurons with their morphology": r"neuron.*",
    "Tissue": r"tissue.*|four_axons|synapse_3d",
    "Axons and heart cells": r"axon.*|myelin.*|bernus.*|cardiac.*|cleft_potassium|circle|star|cell_array",
    "Channels, reactions and electrodes": r"cable|compartment|calcium_pump|current_clamp|.*channel.*",
    "The retina's triad synapse": r"triad.*|cleft|cleft_openings|cleft_thesis|patch",
    "Materials and pores": r".*pore.*|.*_membrane|gold.*",
    "Exact solutions": r"double_layer|closed_box|donnan|salt_step",
    "More": r".*",
}


def parts() -> dict[str, Any]:
    """The JSON Schema of each part of a case, by name."""
    found = {}
    for spec in (case.CaseSpec, case.SeriesSpec, case.ThresholdSpec, WaveformSpec):
        schema = spec.model_json_schema()
        found |= schema.pop("$defs", {}) | {spec.__name__: schema}
    return found


def editor_schema() -> dict[str, Any]:
    """No key is required and any may be null, since a file may extend another."""
    definitions = parts()
    for part in definitions.values():
        part.pop("required", None)
        keys = part["properties"]
        for name, entry in list(keys.items()):
            entry.pop("default", None)
            description = entry.pop("description")
            # Any string passes as the name of a parameter.
            keys[name] = {"description": description, "anyOf": [entry, {"type": ["null", "string"]}]}
            if isinstance(values := entry.get("additionalProperties"), dict):
                entry["additionalProperties"] = {"anyOf": [values, {"type": "null"}]}
            for synonym in SYNONYMS.get(name, "").split():
                keys.setdefault(synonym, {"description": f"The same as `{name}`."})
    root = definitions.pop("CaseSpec")
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root, "$defs": definitions}


def value_of(entry: dict[str, Any]) -> str:
    if "anyOf" in entry:
        return value_of(entry["anyOf"][0])
    if "$ref" in entry:
        return "keys"
    if "enum" in entry:
        return " or ".join(f"`{word}`" for word in entry["enum"] if word)
    words = {"boolean": "true or false", "integer": "a whole number", "array": "a list", "object": "entries"}
    return entry["title"] if isinstance(entry.get("type"), list) else words.get(entry.get("type", ""), "any")


def table(part: dict[str, Any]) -> str:
    rows = []
    for name, entry in part["properties"].items():
        meaning, default = entry["description"], entry.get("default")
        if name in part.get("required", ()):
            meaning += " Required."
        elif default and "default" not in meaning:
            meaning += f" The default is `{json.dumps(default).strip(chr(34))}`."
        rows.append(f"| `{name}` | {value_of(entry)} | {meaning} |")
    return "\n".join(["| key | value | meaning |", "| --- | --- | --- |", *rows])


def library() -> str:
    rows = []
    for path in sorted(source.LIBRARY.glob("*.yaml")):
        content = path.read_text(encoding="utf-8")
        about = " ".join(re.findall(r"^# (.*)", content, re.MULTILINE))
        channels = ", ".join(f"`{name}`" for name in yaml.safe_load(content)["channels"])
        rows.append(f"| [`{path.stem}`](../hpcpnp/case/library/{path.name}) | {channels} | {about} |")
    return "\n".join(["| entry | channels | what it is |", "| --- | --- | --- |", *rows])


def reference() -> str:
    inserts = {name.removesuffix("Spec"): table(part) for name, part in parts().items()} | {
        "functions": ", ".join(
            [*(f"`{name}`" for name in FUNCTIONS), *(f"`{n}({a})`" for n, (a, _) in formula.COMPOUND.items())]
        ),
        "library": library(),
        "limits": "\n".join(
            [
                "| what | at most |",
                "| --- | --- |",
                *(f"| {what} | {most:,} |" for what, most in LIMITS.items()),
            ]
        ),
    }
    template = (ROOT / "tools" / "reference.template.md").read_text(encoding="utf-8")
    return re.sub(r"\{\{ (\w+) \}\}", lambda match: inserts[match[1]], template)


def gallery_entry(path: Path) -> str:
    """An input's title, its opening comment and its picture."""
    content = path.read_text(encoding="utf-8")
    opening = "\n".join(line[2:] for line in takewhile(lambda line: line[:1] == "#", content.splitlines()))
    if not opening:
        raise SystemExit(f"{path} must start with a comment that says what it is.")
    about = re.sub(r"(?<![`\w])--set [^\s,]*[^\s,.]", r"`\g<0>`", opening)
    about = re.sub(r"\bdocs/(\w+\.md)", r"[\g<0>](\1)", about)
    title, picture = yaml.safe_load(content)["title"], f"images/gallery/{path.stem}.png"
    shown = [f"![{path.stem}]({picture})"] * (ROOT / "docs" / picture).exists()
    return "\n\n".join([f"### {title}", f"[`inputs/{path.name}`](../inputs/{path.name}). {about}", *shown])


def gallery() -> str:
    groups: dict[str, list[str]] = {heading: [] for heading in GALLERY}
    for path in sorted((ROOT / "inputs").glob("*.yaml")):
        heading = next(heading for heading, names in GALLERY.items() if re.fullmatch(names, path.stem))
        groups[heading].append(gallery_entry(path))
    sections = ["\n\n".join([f"## {heading}", *entries]) for heading, entries in groups.items() if entries]
    return "\n\n".join([GALLERY_OPENING, *sections]) + "\n"


def files() -> dict[Path, str]:
    return {
        ROOT / "docs" / "reference.md": reference(),
        ROOT / "docs" / "gallery.md": gallery(),
        ROOT / "docs" / "case.schema.json": json.dumps(editor_schema(), indent=1, sort_keys=True) + "\n",
    }


if __name__ == "__main__":
    for path, content in files().items():
        path.write_text(content, encoding="utf-8")
