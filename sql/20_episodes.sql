-- Episodes: runs of events that fewer than `clear` clear steps separate.

-- The checked source with __recur_at_risk and __recur_onset.
CREATE OR REPLACE MACRO _recur_onsets(
    source, id, time, value, clear, unobserved, every, extra := NULL, adds := []::VARCHAR[]
) AS TABLE
WITH __recur_runs AS (
    SELECT
        *,
        max(if(__recur_value, __recur_step, NULL)) OVER earlier AS __recur_last_event,
        count(if(NOT __recur_value, 1, NULL)) OVER last_steps = TRY_CAST(clear AS BIGINT)
            AS __recur_ends_clear_run
    FROM _recur_steps(
        source, id, time, _recur_binary(value), every, extra := extra, adds := adds,
        valid := _recur_check_whole('clear', clear, 0)
            AND _recur_check_choice('unobserved', unobserved, ['clear', 'unknown'])
    )
    WINDOW
        subject AS (PARTITION BY __recur_id ORDER BY __recur_step),
        earlier AS (subject ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING),
        last_steps AS (subject RANGE greatest(TRY_CAST(clear AS BIGINT) - 1, 0) PRECEDING)
),
__recur_risks AS (
    SELECT
        *,
        CASE
            WHEN __recur_value IS NULL THEN false
            WHEN __recur_last_event IS NULL THEN true
            WHEN unobserved::VARCHAR = 'clear' OR TRY_CAST(clear AS BIGINT) = 0
                THEN __recur_step - __recur_last_event > TRY_CAST(clear AS BIGINT)
            ELSE coalesce(
                max(if(__recur_ends_clear_run, __recur_step, NULL)) OVER earlier > __recur_last_event,
                false
            )
        END AS __recur_at_risk
    FROM __recur_runs
    WINDOW earlier AS (
        PARTITION BY __recur_id ORDER BY __recur_step
        ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    )
)
SELECT *, __recur_value::INTEGER * __recur_at_risk::INTEGER AS __recur_onset FROM __recur_risks;

-- Adds `onset` (NULL where unobserved), `at_risk` (false where unobserved) and `episode`, the
-- number of onsets so far, today's included. With name := 'ill' they are `ill_onset` and so on.
CREATE OR REPLACE MACRO recur_episodes(
    source, id, time, value, clear := 3, unobserved := 'clear', every := 1, name := NULL
) AS TABLE
WITH __recur_numbered AS (
    SELECT *, count(nullif(__recur_onset, 0)) OVER so_far AS __recur_episode
    FROM _recur_onsets(
        source, id, time, value, clear, unobserved, every,
        adds := [concat_ws('_', name, part) FOR part IN ['onset', 'at_risk', 'episode']]
    )
    WINDOW so_far AS (PARTITION BY __recur_id ORDER BY __recur_step ROWS UNBOUNDED PRECEDING)
)
FROM _recur_output_with('__recur_numbered', format(
    '__recur_onset AS {}, __recur_at_risk AS {}, __recur_episode AS {}',
    _recur_identifier('name', concat_ws('_', name, 'onset')),
    _recur_identifier('name', concat_ws('_', name, 'at_risk')),
    _recur_identifier('name', concat_ws('_', name, 'episode'))
));
