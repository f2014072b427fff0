"""Deal rows out anew among the workers, by Dask's peer-to-peer shuffle.

That shuffle moves pandas frames. Each of their rows here holds some polars rows as bytes, so every
type arrives as it left.
"""

import math
from collections.abc import Callable
from functools import partial
from io import BytesIO
from typing import Any
from uuid import uuid4

import polars as pl

from polars_recur.engine.parts import split_by
from polars_recur.engine.workers.graph import explained
from polars_recur.engine.workers.store import WorkerStore
from polars_recur.engine.workers.tasks import Held

# With more parts, a frame's share for each would be a few rows, so it goes in two rounds.
_MOST_PARTS_A_ROUND = 256


def regrouped(frames: WorkerStore, part: pl.Expr, n_parts: int) -> WorkerStore:
    """A frame for each value of `part`, from 0 up to `n_parts`. Rows keep their order within it."""
    if n_parts == 1 or len(frames) == 1:
        return _through_one_task(frames, part, n_parts)
    if n_parts > _MOST_PARTS_A_ROUND:
        # First to a frame in the right group of parts: the later the source, the later the frame.
        size, n_frames = math.isqrt(n_parts - 1) + 1, len(frames)
        frames = _shuffled(frames, partial(_in_group, part, size, n_frames), size * size)
    return _shuffled(frames, partial(_in_one_round, part), n_parts)


def _in_group(part: pl.Expr, size: int, n_frames: int, source: int) -> pl.Expr:
    return part // size * size + source * size // n_frames


def _in_one_round(part: pl.Expr, _: int) -> pl.Expr:
    return part


def _through_one_task(frames: WorkerStore, part: pl.Expr, n_parts: int) -> WorkerStore:
    graph = frames.graph()
    whole = graph.step("join", _joined)(*frames.items)
    if n_parts == 1:
        return WorkerStore.of(graph, [whole])
    choose = graph.step("choose", partial(_chosen, part))
    return WorkerStore.of(graph, [choose(whole, number) for number in range(n_parts)])


def _joined(*frames: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(frames, rechunk=True)


def _chosen(part: pl.Expr, frame: pl.DataFrame, number: int) -> pl.DataFrame:
    return frame.filter(part == number)


def _shuffled(frames: WorkerStore, part_for: Callable[[int], pl.Expr], n_parts: int) -> WorkerStore:
    import dask.dataframe as dd
    from dask.delayed import delayed

    no_rows, name = frames.first(pl.DataFrame.clear), f"recur-pack-{uuid4().hex}"
    with explained(frames.client):
        packed = [
            delayed(_pack)(frame, Held(part_for), source, dask_key_name=(name, source))
            for source, frame in enumerate(frames.items)
        ]
        table = dd.from_delayed(packed, meta=_as_table([], [], 0), verify_meta=False)
        table = table.set_index("part", divisions=list(range(n_parts + 1)), shuffle_method="p2p")
        arrived = frames.client.compute(table.to_delayed())
    return WorkerStore(frames.client, arrived, frames.parcels).keep(partial(_unpack, no_rows))


def _pack(frame: Held, part_for: Held, source: int) -> Any:
    shares = split_by(frame.value, part_for.value(source))
    content = [rows.write_ipc_stream(None).getvalue() for rows in shares.values()]
    return _as_table([number for (number,) in shares], content, source)


def _as_table(parts: list[int], content: list[bytes], source: int) -> Any:
    import pandas as pd
    import pyarrow as pa

    rows = pd.arrays.ArrowExtensionArray(pa.array(content, pa.large_binary()))
    return pd.DataFrame({"part": pd.array(parts, "int64"), "source": source, "rows": rows})


def _unpack(no_rows: pl.DataFrame, table: Any) -> pl.DataFrame:
    shares = (pl.read_ipc_stream(BytesIO(each)) for each in table.sort_values("source")["rows"])
    return _joined(no_rows, *shares)
