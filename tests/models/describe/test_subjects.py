import polars as pl
import pytest

import polars_recur as pr
from tests.by_hand import history


def test_the_runs_cover_the_observed_rows_and_no_two_could_be_joined(diary, panel_of):
    runs = panel_of(diary).observation_pattern("ill", by="season").rows()
    seen = set(diary.drop_nulls("ill").select("season", "id", "time").rows())
    covered = [(g, id, time) for g, id, start, end, _ in runs for time in range(start, end + 1)]
    assert (set(covered), len(covered)) == (seen, len(seen))
    for group, id, start, end, steps in runs:
        assert steps == end - start + 1
        assert not seen & {(group, id, start - 1), (group, id, end + 1)}


def test_runs_count_steps_and_any_column_can_be_observed():
    table = pl.DataFrame({"id": "a", "time": [0, 7, 21], "note": ["x", "y", "z"]})
    runs = table.recur.observation_pattern("note", every=7)
    assert runs.rows() == [("a", 0, 7, 2), ("a", 21, 21, 1)]


@pytest.mark.parametrize("rule", [{}, {"clear": 2, "unobserved": "unknown"}])
def test_timelines_equal_a_loop(diary, panel_of, rule):
    observed = diary.drop_nulls("ill").select("id", "time", "ill")
    end, expected = observed["time"].max(), []
    for id in (2, 3, 5, 11, 20):
        seen = dict(observed.filter(id=id).drop("id").rows())
        expected += [
            (id, t, seen[t], history.onset(seen, t, **rule), int(t == max(seen) < end))
            for t in seen
        ]
    assert panel_of(diary).timelines("ill", subjects=[20, 2, 3, 5, 11], **rule).rows() == expected


def test_only_the_seed_decides_who_is_drawn(diary, panel_of):
    def drawn(panel, **options):
        return set(panel.timelines("ill", **options)["id"].cast(pl.String))

    as_text = panel_of(diary.with_columns(pl.col("id").cast(pl.String).cast(pl.Categorical)))
    assert drawn(as_text) == drawn(pr.Panel(diary)) != drawn(pr.Panel(diary), seed=1)
    assert [len(drawn(as_text, subjects=n)) for n in (3, 1000, None)] == [3, 24, 24]


@pytest.mark.parametrize(
    ("subjects", "message"),
    [
        ([1, 99, "2"], "not observed for `id` 99, '2'; choose ids such as 1, 2, 3"),
        ([], "`subjects` is empty"),
        ("ann", r"list of ids, as in \['ann'\]"),
        (0, "`subjects` must be a whole number"),
    ],
)
def test_bad_subjects(diary, subjects, message):
    with pytest.raises(pr.RecurError, match=message):
        diary.recur.timelines("ill", subjects=subjects)
