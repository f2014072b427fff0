"""The verbs on one stretch of steps after another."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from polars_recur.engine.block import Block
from polars_recur.engine.recipe import Verb
from polars_recur.verbs.carry import Resumable, Stretch


@dataclass(frozen=True)
class State:
    """The past of every subject: for each verb that looks back, a frame of stand-in rows."""

    ids: pl.Series  # the label of each subject number
    stand_ins: Sequence[pl.DataFrame] = ()  # `subject`, `step` and the verb's own; none at first

    @staticmethod
    def of_tables(tables: Sequence[pl.DataFrame], no_ids: pl.Series) -> "State":
        """The reverse of `tables`."""
        ids = pl.concat([no_ids, *(table["id"] for table in tables)]).unique(maintain_order=True)
        numbered = (t.drop("id").insert_column(0, _numbers(t["id"], ids)) for t in tables)
        return State(ids, list(numbered))

    def tables(self) -> list[pl.DataFrame]:
        """Each verb's stand-ins, with `id` in place of `subject`."""
        return [
            frame.drop("subject").insert_column(0, self.ids[frame["subject"]].alias("id"))
            for frame in self.stand_ins
        ]


def advance(state: State, verbs: Sequence[Verb], block: Block) -> tuple[Block, State]:
    """Apply the verbs to rows that all come after those in `state`."""
    labels = block.ids
    ids = pl.concat([state.ids, labels.filter(~labels.is_in(state.ids.implode()))], rechunk=True)
    numbers, pasts, stand_ins = _numbers(labels, ids).to_numpy(), iter(state.stand_ins), []
    for verb in verbs:
        if not isinstance(verb, Resumable):
            block = verb.apply(block)
        elif (past := next(pasts, None)) is not None and block.frame.is_empty():
            block = verb.apply(block)  # a filter has left nothing, so the past stays as it is
            stand_ins.append(past)
        else:
            keys = {"subject": numbers[block.timeline.subject], "step": block.timeline.step}
            added, kept = verb.carry(Stretch(block, pl.DataFrame(keys), past))
            block = block.with_columns(*added)
            stand_ins.append(kept)
    return block, State(ids, stand_ins)


def _numbers(ids: pl.Series, known: pl.Series) -> pl.Series:
    index = known.to_frame("id").with_row_index("subject")
    found = ids.to_frame("id").join(index, on="id", how="left", maintain_order="left")
    return found["subject"].cast(pl.Int32)
