import runpy
from pathlib import Path


def test_the_reference_and_the_schema_are_current():
    tool = runpy.run_path(str(Path(__file__).parents[2] / "tools/reference.py"))
    for path, content in tool["files"]().items():
        assert path.read_text("utf-8") == content, "run python tools/reference.py"


def test_every_example_reads_without_warnings(examples, changed):
    assert len(examples) > 10
    for example in examples:
        assert changed(example).warnings == (), example
