-- From a daily diary to a table that is ready for a model, in SQL alone. From the project's folder:
--
--     cat sql/*.sql examples/diary.sql | duckdb

-- A simulated diary: 300 children for up to 120 days. Some enter late, some days are missed, and
-- the poor are both ill more often and more likely to leave. To use your own, replace this with
-- CREATE VIEW diary AS FROM 'diary.parquet'.
CREATE OR REPLACE TEMPORARY MACRO draw(key) AS md5_number_lower(key::VARCHAR) / 2 ** 64;

CREATE OR REPLACE TEMPORARY TABLE diary AS
WITH children AS (
    SELECT
        child,
        draw((child, 'poor')) < 0.6 AS poor,
        -ln(draw((child, 'frailty'))) AS frailty,
        if(draw((child, 'late')) < 0.2, floor(40 * draw((child, 'entry'))), 0) AS entry,
        entry - if(poor, 150, 600) * ln(draw((child, 'exit'))) AS exit
    FROM range(300) AS t(child)
)
SELECT
    child,
    DATE '2001-01-01' + day::INTEGER AS date,
    poor,
    draw((child, day, 'ill')) < frailty * if(poor, 0.06, 0.03) AS ill
FROM children, range(120) AS t(day)
WHERE day BETWEEN entry AND exit AND draw((child, day, 'seen')) < 0.9;

-- Each macro reads the step before it by name, and adds its columns.
CREATE OR REPLACE TEMPORARY TABLE prepared AS
WITH
    -- An episode ends after three clear days.
    episodes AS (FROM recur_episodes('diary', child, date, ill, clear := 3)),
    -- Past onsets per day at risk. The last 30 days count in full, and older ones fade.
    rated AS (
        FROM recur_rate('episodes', child, date, onset, recent := 30, decay := 0.01, at_risk := at_risk)
    ),
    lagged AS (FROM recur_lag('rated', child, date, ill, k := 7, fill := 0, name := 'ill_last_week')),
    -- Children who stay stand in for those like them who leave.
    hazards AS (FROM recur_dropout_hazard('lagged', child, date, ill, "by" := poor))
FROM recur_ipw('hazards', child, date, hazard);

FROM prepared WHERE child = 1 ORDER BY date LIMIT 10;

-- How complete is the follow-up?
SELECT status, count(*) AS days FROM recur_grid('diary', child, date, ill) GROUP BY ALL ORDER BY ALL;

-- Onsets per 1,000 days at risk, by month.
SELECT
    stratum AS poor,
    strftime(time, '%Y-%m') AS month,
    sum(at_risk) AS days_at_risk,
    round(1000 * sum(events) / sum(at_risk), 1) AS onsets_per_1000
FROM recur_risk_set('prepared', child, date, onset, at_risk := at_risk, "by" := poor)
GROUP BY ALL
ORDER BY ALL;

-- The prevalence in the last week, had nobody left.
FROM recur_prevalence('prepared', child, date, ill, weights := ipw) WHERE time > DATE '2001-04-23';

-- In Python, after pr.sql.install(con), a model is one more query:
--
--     FROM recur_additive(
--         'prepared', child, date, 'onset ~ poor + dynamic(rate)', at_risk := at_risk, weights := ipw
--     );
