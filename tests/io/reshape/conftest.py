import polars as pl
import pytest


@pytest.fixture(params=["eager", "in-memory", "streaming"])
def run(request):
    """Call a reshaper on eager frames, and on lazy ones under each engine."""

    def call(reshaper, *frames, **options):
        if request.param == "eager":
            result = reshaper(*frames, **options)
            assert isinstance(result, pl.DataFrame)
            return result
        lazy = reshaper(*(frame.lazy() for frame in frames), **options)
        result = lazy.collect(engine=request.param)
        assert result.schema == lazy.collect_schema()
        return result

    return call
