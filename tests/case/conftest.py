import re
from pathlib import Path

import pytest

from hpcpnp.case import read_case

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def examples():
    """The reference's first example, a cell in a bath, and then those that change it."""
    return re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/reference.md").read_text("utf-8"), re.DOTALL)


@pytest.fixture(scope="session")
def inputs():
    return ROOT / "inputs"


@pytest.fixture
def changed(examples, tmp_path):
    """Reads case.yaml, which extends the cell in a bath on its first line and goes on with `text`."""

    def read(text="", *settings):
        (tmp_path / "base.yaml").write_text(examples[0], "utf-8")
        (tmp_path / "case.yaml").write_text("extends: base.yaml\n" + text, "utf-8")
        return read_case(tmp_path / "case.yaml", settings)

    return read


@pytest.fixture
def channel(changed):
    """Builds one channel of that cell."""

    def read(text, rest=""):
        case = changed(f"regions: {{cell: {{membrane: {{channels: {{it: {text}}}}}}}}}\n{rest}")
        return case.regions[1].membrane.channels[-1]

    return read
