import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from tests.sql.diaries import assert_same, diaries, few, odd_times

groups = st.sampled_from([{}, {"by": "stratum"}])
weights = st.sampled_from([None, "chance"])
short = diaries(gaps=(1, 1, 1, 1, 2, 3))


@odd_times
@few
@given(short, groups, weights)
def test_prevalence_equals_the_descriptive(con, diary, by, weights):
    options = {**by, "weights": weights}
    assert_same(diary.macro(con, "prevalence", **options), diary.verb("prevalence", **options))


@odd_times
@few
@given(short, groups, weights, st.integers(0, 3), st.sampled_from(["clear", "unknown"]))
def test_incidence_equals_the_descriptive(con, diary, by, weights, clear, unobserved):
    options = {**by, "weights": weights, "clear": clear, "unobserved": unobserved}
    assert_same(diary.macro(con, "incidence", **options), diary.verb("incidence", **options))


@odd_times
@few
@given(short, groups)
def test_the_risk_set_of_episodes_is_that_of_the_incidence(con, diary, by):
    expected = diary.verb("incidence", **by).drop("incidence").rename({"onsets": "events"})
    diary.frame = diary.verb("episodes", name="ill")
    assert_same(diary.macro(con, "risk_set", "ill_onset", at_risk="ill_at_risk", **by), expected)


def test_a_risk_set_counts_the_observed_within_several_columns_of_strata(con):
    rows = [(1, 1, 1, "f"), (2, 1, 0, "f"), (3, 1, None, "f"), (4, 1, 1, "m"), (1, 3, None, "f")]
    con.register("diary", pl.DataFrame(rows, schema=["id", "day", "ill", "sex"], orient="row"))
    counted = con.sql("""FROM recur_risk_set('diary', id, day, ill, "by" := (sex, id < 9))""")
    assert counted.fetchall() == [(("f", True), 1, 2, 1), (("m", True), 1, 1, 1)]
