"""Every example runs as a script. The one in SQL runs in tests/sql/test_shell.py."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = sorted(Path(__file__).parents[1].glob("examples/*.py"))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_prints_and_writes_only_to_output(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["output"]
    sizes = [path.stat().st_size for path in tmp_path.glob("output/*")]
    assert min(sizes) > 0
