"""Where a recipe's columns come from: whether one derives from a model's outcome."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from polars_recur.engine.recipe import Recipe, Verb


@dataclass(frozen=True)
class Ancestry:
    """What lies behind one column, or behind `ROWS`, the choice of rows."""

    sources: frozenset[str]  # the columns that it is made from, and its own name
    past: frozenset[str] = frozenset()  # those of them whose earlier values it holds
    verbs: tuple[Verb, ...] = ()  # those that had a part in it; the last one wrote it


@dataclass(frozen=True)
class Provenance:
    """What a fit remembers of where its columns come from: only names."""

    sources: Mapping[str, frozenset[str]] = field(default_factory=dict)
    of_outcome: tuple[str, ...] = ()  # those that hold its earlier values


@dataclass(frozen=True)
class Lineage:
    made: Mapping[str, Ancestry]

    def __getitem__(self, name: str) -> Ancestry:
        return self.made.get(name, Ancestry(frozenset([name])))

    def from_past_of(self, outcome: Collection[str], names: Iterable[str]) -> list[str]:
        """The names that hold earlier values of the outcome, or of what it is made from."""
        origins = frozenset[str]().union(*(self[name].sources for name in outcome))
        return [name for name in dict.fromkeys(names) if origins & self[name].past]

    def provenance(self, outcome: Collection[str], names: Collection[str]) -> Provenance:
        sources = {name: self[name].sources for name in names}
        return Provenance(sources, tuple(self.from_past_of(outcome, names)))

    def histories(self, names: Iterable[str]) -> list[str]:
        """The names that hold earlier values of any column."""
        return [name for name in dict.fromkeys(names) if self[name].past]

    def from_others(self, names: Iterable[str]) -> list[str]:
        """The names that hold other subjects' values."""
        return [
            name for name in dict.fromkeys(names) if any(v.reads_others for v in self[name].verbs)
        ]


def lineage(recipe: Recipe) -> Lineage:
    """Follow each column back through the verbs, which say what they read and write."""
    if not recipe.verbs:
        return Lineage({})
    known, block = Lineage({}), recipe.without_verbs().empty
    for verb in recipe.verbs:
        written = {
            name: _ancestry(name, verb, [known[each] for each in read])
            for name, read in verb.writes(block.frame.schema).items()
        }
        known, block = Lineage({**known.made, **written}), verb.apply(block)
    return known


def _ancestry(name: str, verb: Verb, parents: list[Ancestry]) -> Ancestry:
    sources = frozenset[str]().union(*(parent.sources for parent in parents))
    inherited = frozenset[str]().union(*(parent.past for parent in parents))
    verbs = {id(each): each for parent in parents for each in parent.verbs}
    return Ancestry(sources | {name}, sources if verb.reach else inherited, (*verbs.values(), verb))
