import pytest

from polars_recur.io.reading import read_table


@pytest.fixture(params=["eager", "lazy"])
def read(request, tmp_path):
    """Save text or bytes as a file and read it back, once eagerly and once lazily."""

    def save_and_read(content, name="diary.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        if request.param == "lazy":
            return read_table(path, lazy=True, **options).collect()
        return read_table(path, **options)

    return save_and_read


@pytest.fixture
def column(read):
    """Read some cells as the column `x` of a tab-separated file."""

    def read_column(*cells, name="x", **options):
        rows = "".join(f"{at}\t{cell}\n" for at, cell in enumerate(cells))
        return read(f"row\t{name}\n{rows}", **options)[name].to_list()

    return read_column
