-- Tables with a row for each time at which `value` is observed. Each macro has a second form that
-- takes `by`, and returns a row for each stratum and time.

-- What a row brings to a table by time. A row that counts must have a weight.
CREATE OR REPLACE MACRO _recur_member(stratum, weights, admitted) AS {
    'stratum': _recur_label(stratum),
    'admitted': admitted,
    'weight': if(_recur_is_none(weights), 1, _recur_number(weights))
};

CREATE OR REPLACE MACRO _recur_weight(member) AS
    CASE WHEN _recur_require(
        member['weight'] >= 0,
        '`weights` must be 0 or more on every row that counts; found ' || _recur_show(member['weight'])
    ) THEN member['weight'] END;

-- `outcome` is a Boolean over the relation `working`, NULL on the rows that do not count.
CREATE OR REPLACE MACRO _recur_tally(working, outcome) AS TABLE
SELECT
    __recur_extra['stratum'] AS stratum,
    min(min(__recur_time)) OVER (PARTITION BY __recur_step) AS time,
    count(outcome) AS subjects,
    count(nullif(outcome, false)) AS events,
    sum(if(outcome, _recur_weight(__recur_extra), 0))
        / nullif(sum(if(outcome IS NULL, 0, _recur_weight(__recur_extra))), 0) AS share
FROM query_table(working)
GROUP BY __recur_extra['stratum'], __recur_step
QUALIFY count(__recur_value) > 0
ORDER BY ALL;

CREATE OR REPLACE MACRO _recur_shares(source, id, time, value, stratum, at_risk, weights, every) AS TABLE
WITH __recur_members AS (
    FROM _recur_steps(
        source, id, time, _recur_binary(value), every,
        extra := _recur_member(stratum, weights, _recur_admits(at_risk))
    )
)
FROM _recur_tally('__recur_members', if(__recur_extra['admitted'], __recur_value, NULL));

CREATE OR REPLACE MACRO _recur_onset_shares(
    source, id, time, value, stratum, clear, unobserved, weights, every
) AS TABLE
WITH __recur_members AS (
    FROM _recur_onsets(
        source, id, time, value, clear, unobserved, every,
        extra := _recur_member(stratum, weights, true)
    )
)
FROM _recur_tally('__recur_members', if(__recur_at_risk, __recur_value, NULL));

-- time, at_risk, events: the subjects observed and at risk, and how many of them had the event.
CREATE OR REPLACE MACRO recur_risk_set
(source, id, time, value, at_risk := NULL, every := 1) AS TABLE (
    SELECT t.time, t.subjects AS at_risk, t.events
    FROM _recur_shares(source, id, time, value, NULL, at_risk, NULL, every) AS t
),
(source, id, time, value, "by", at_risk := NULL, every := 1) AS TABLE (
    SELECT t.stratum, t.time, t.subjects AS at_risk, t.events
    FROM _recur_shares(source, id, time, value, "by", at_risk, NULL, every) AS t
);

-- time, observed, cases, prevalence. Weights change the prevalence, not the counts.
CREATE OR REPLACE MACRO recur_prevalence
(source, id, time, value, weights := NULL, every := 1) AS TABLE (
    SELECT t.time, t.subjects AS observed, t.events AS cases, t.share AS prevalence
    FROM _recur_shares(source, id, time, value, NULL, NULL, weights, every) AS t
),
(source, id, time, value, "by", weights := NULL, every := 1) AS TABLE (
    SELECT t.stratum, t.time, t.subjects AS observed, t.events AS cases, t.share AS prevalence
    FROM _recur_shares(source, id, time, value, "by", NULL, weights, every) AS t
);

-- time, at_risk, onsets, incidence, with episodes as in recur_episodes.
CREATE OR REPLACE MACRO recur_incidence
(source, id, time, value, clear := 3, unobserved := 'clear', weights := NULL, every := 1) AS TABLE (
    SELECT t.time, t.subjects AS at_risk, t.events AS onsets, t.share AS incidence
    FROM _recur_onset_shares(source, id, time, value, NULL, clear, unobserved, weights, every) AS t
),
(source, id, time, value, "by", clear := 3, unobserved := 'clear', weights := NULL, every := 1) AS TABLE (
    SELECT t.stratum, t.time, t.subjects AS at_risk, t.events AS onsets, t.share AS incidence
    FROM _recur_onset_shares(source, id, time, value, "by", clear, unobserved, weights, every) AS t
);
