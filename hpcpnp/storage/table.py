"""probes.csv and sweep.csv: a header of `name [unit]` cells, then rows of numbers. For rank 0 only."""

import csv
import io
from collections.abc import Sequence

import numpy as np

from hpcpnp.errors import InputError
from hpcpnp.storage.disk import append_text, replace_text, sync, writing
from hpcpnp.storage.memory import AnyPath

Rows = Sequence[Sequence[float]] | np.ndarray
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")  # the quote is the escape, so it needs one too


class Table:
    """A table that keeps the first `keep` rows of the file that is there, and grows by whole rows.

    Kept rows follow their header cells if the columns have changed, with nan in new columns.
    """

    def __init__(self, path: AnyPath, header: Sequence[str], keep: int = 0) -> None:
        self.path, self.header = path, list(header)
        self.count = 0
        kept = np.empty((0, len(header)))
        if keep and self.path.exists():
            old, rows = read_table(self.path)
            padded = np.column_stack([rows[:keep], np.full(len(rows[:keep]), np.nan)])
            kept = padded[:, [old.index(cell) if cell in old else -1 for cell in header]]
        self.replace(kept)

    def append(self, row: Sequence[float]) -> None:
        self.extend([row])

    def extend(self, rows: Rows) -> None:
        append_text(self.path, self._lines(rows))
        self.count += len(rows)

    def sync(self) -> None:
        """Have the rows so far outlast a power cut, as a checkpoint that counts them will."""
        with writing(self.path):
            sync(self.path)

    def replace(self, rows: Rows) -> None:
        head = io.StringIO()
        cells = [f"'{cell}" if cell.startswith(FORMULA_STARTS) else cell for cell in self.header]
        csv.writer(head, lineterminator="\n").writerow(cells)
        replace_text(self.path, head.getvalue() + self._lines(rows))
        self.count = len(rows)

    def _lines(self, rows: Rows) -> str:
        numbers = np.asarray(rows, float).reshape(len(rows), len(self.header))
        return (",".join(["%r"] * len(self.header)) + "\n") * len(rows) % tuple(numbers.ravel().tolist())


def read_table(path: AnyPath, content: bytes | None = None) -> tuple[list[str], np.ndarray]:
    """The header cells, and the rows as one array. A last line that was cut short is left out."""
    text = (path.read_bytes() if content is None else content).decode("utf-8-sig", errors="replace")
    lines = csv.reader(io.StringIO(text[: text.rfind("\n") + 1], newline=""))
    try:
        header = [cell.removeprefix("'") for cell in next(lines, [])]
        rows = [[float(cell) for cell, _ in zip(line, header, strict=True)] for line in lines if line]
    except (ValueError, csv.Error) as error:
        raise InputError(
            f"{path}, line {lines.line_num}: this is not a row of numbers, one for each column. "
            "Mend the line, or delete it and those after it."
        ) from error
    return header, np.array(rows).reshape(len(rows), len(header))


def split_cell(cell: str) -> tuple[str, str]:
    """The name and the unit in a header cell."""
    name, bracket, unit = cell.rpartition(" [")
    return (name, unit.removesuffix("]")) if bracket else (cell, "")
