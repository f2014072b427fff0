import numpy as np
import polars as pl
import pytest

from polars_recur.models.counts import lookup


@pytest.mark.parametrize("largest", [1, 10_000])
@pytest.mark.parametrize("n_known", [0, 1, 25])
def test_it_equals_a_dictionary(largest, n_known, monkeypatch):
    monkeypatch.setattr(lookup, "_LARGEST_TABLE", largest)
    rng = np.random.default_rng(0)
    values = {"text": ["a", "b", "", "d"], "gappy": ["x", None, "y"], "number": [1.5, None, -2.0]}
    rows = pl.DataFrame(
        {name: pl.Series(v)[rng.integers(0, len(v), 300)] for name, v in values.items()}
    )
    known = rows.unique(maintain_order=True).head(n_known)
    places = {row: place for place, row in enumerate(known.rows())}
    assert lookup.SeriesLookup(known).find(rows).tolist() == [
        places.get(r, -1) for r in rows.rows()
    ]
