import polars_recur as pr
from polars_recur.cli import main


def test_a_fit_gives_a_table_and_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = pr.simulate.trial(100)
    rows.write_parquet("trial.parquet")
    fit = ["fit", "*.parquet", "y ~ treated", "--model", "gee", "--title", "Table 2"]
    assert main([*fit, "--paper-table", "t.md", "--save", "fit.json", "--se", "jackknife"]) == 0
    expected = pr.Panel(rows).gee("y ~ treated")
    assert pr.load("fit.json").tidy().equals(expected.tidy())
    pr.table(expected, title="Table 2", se="jackknife").save("expected.md")
    assert (tmp_path / "t.md").read_bytes() == (tmp_path / "expected.md").read_bytes()
    assert main([*fit, "--save", "trial.parquet"]) != 0
    assert main([*fit, "--paper-table", "t.pdf"]) != 0
    assert "--save would write over trial.parquet" in capsys.readouterr().err
