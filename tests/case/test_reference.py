import re
import runpy
from pathlib import Path

import pytest

from hpcpnp.case import read_case

ROOT = Path(__file__).parents[2]
BASE, *EXAMPLES = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/reference.md").read_text("utf-8"), re.DOTALL)


def test_the_reference_and_the_schema_are_current():
    for path, content in runpy.run_path(str(ROOT / "tools/reference.py"))["files"]().items():
        assert path.read_text("utf-8") == content, "run python tools/reference.py"


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_every_example_reads_without_warnings(example, tmp_path):
    (tmp_path / "base.yaml").write_text(BASE, "utf-8")
    (tmp_path / "example.yaml").write_text("extends: base.yaml\n" + example, "utf-8")
    assert read_case(tmp_path / "example.yaml").warnings == ()
