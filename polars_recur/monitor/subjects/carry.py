"""The history verbs on one stretch of steps after another."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Verb
from polars_recur.verbs.carry import Resumable, Stretch


@dataclass(frozen=True)
class State:
    """The past of every subject. Each verb has a frame of `subject`, `step` and its own columns."""

    ids: pl.Series  # the id of each subject number
    stand_ins: Sequence[pl.DataFrame | None]

    @staticmethod
    def at_start(ids: pl.Series, n_verbs: int) -> "State":
        return State(ids.clear(), [None] * n_verbs)

    @staticmethod
    def of_tables(tables: Sequence[pl.DataFrame], no_ids: pl.Series) -> "State":
        """The reverse of `tables`."""
        ids = pl.concat([no_ids, *(table["id"] for table in tables)]).unique(maintain_order=True)
        numbered = (t.drop("id").insert_column(0, _numbers(t["id"], ids)) for t in tables)
        return State(ids, list(numbered))

    def tables(self) -> list[pl.DataFrame]:
        """Each verb's stand-ins, with `id` in place of `subject`."""
        frames = (frame for frame in self.stand_ins if frame is not None)
        return [
            f.drop("subject").insert_column(0, self.ids[f["subject"]].alias("id")) for f in frames
        ]


def advance(state: State, verbs: Sequence[Verb], block: Block) -> tuple[Block, State]:
    """Apply the verbs on rows that all come after those in `state`."""
    joining = block.ids.filter(~block.ids.is_in(state.ids.implode()))
    ids = pl.concat([state.ids, joining], rechunk=True)
    subject = _numbers(block.ids, ids).to_numpy()[block.timeline.subject]
    keys = pl.DataFrame({"subject": subject, "step": block.timeline.step})
    stand_ins = []
    for verb, past in zip(verbs, state.stand_ins, strict=True):
        assert isinstance(verb, Resumable)
        added, kept = verb.carry(Stretch(block, keys, past))
        block = block.with_columns(*added)
        stand_ins.append(kept)
    return block, State(ids, stand_ins)


def _numbers(ids: pl.Series, known: pl.Series) -> pl.Series:
    index = known.to_frame("id").with_row_index("subject")
    found = ids.to_frame("id").join(index, on="id", how="left", maintain_order="left")
    return found["subject"].cast(pl.Int32)
