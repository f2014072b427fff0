-- (start, stop] rows, the counting-process layout of R's survival package.

-- A row for each step after `start`, up to and including `stop`, with a new column named `time`.
-- `event` falls on the last of them and is 0, false or no on the others. Other columns repeat.
CREATE OR REPLACE MACRO recur_from_intervals(
    source, id, start, stop, event, time := 'time', every := 1, max_rows := 200_000_000
) AS TABLE
WITH __recur_intervals AS MATERIALIZED (
    SELECT
        *,
        _recur_step_of('stop', __recur_extra['stop'], __recur_origin, every) - __recur_step
            AS __recur_length,
        lead(__recur_step) OVER (PARTITION BY __recur_id ORDER BY __recur_step) - __recur_step
            AS __recur_room
    FROM _recur_steps(
        source, id, start, _recur_binary(event), every,
        extra := {'stop': _recur_column(stop), 'event': _recur_name(event), 'text': event::VARCHAR},
        adds := [time], naming := 'time', valid := _recur_check_whole('max_rows', max_rows, 1)
    )
),
__recur_bad_intervals(message) AS (
    SELECT
        CASE
            WHEN __recur_length IS NULL THEN 'every interval needs a stop'
            WHEN __recur_length < 1 THEN 'an interval is empty unless its stop is after its start'
            WHEN __recur_length > __recur_room THEN 'a subject''s intervals must not overlap'
            WHEN _recur_is_dated(__recur_time) AND TRY_CAST(__recur_extra['stop'] AS TIMESTAMP)
                > TRY_CAST(__recur_time AS TIMESTAMP) + INTERVAL 120 YEAR
                THEN 'no interval may exceed 120 years'
        END || format(
            '; subject {} has ({}, {}]; correct or remove such rows',
            _recur_show(__recur_id), __recur_time::VARCHAR, _recur_show(__recur_extra['stop'])
        ) AS __recur_message
    FROM __recur_intervals
    WHERE __recur_message IS NOT NULL
    UNION ALL
    SELECT format(
        'the result would have {:,} rows; correct a mistyped time, or raise `max_rows`',
        sum(__recur_length)
    )
    FROM __recur_intervals
    HAVING sum(__recur_length) > TRY_CAST(max_rows AS BIGINT)
),
-- The column keeps its type, so "no event" is spelt as it is elsewhere in the column.
__recur_spelling AS (
    SELECT coalesce(
        min(__recur_extra['text']) FILTER (NOT __recur_value),
        if(bool_or(TRY_CAST(__recur_extra['text'] AS DOUBLE) IS NOT NULL), '0', 'no')
    ) AS __recur_no
    FROM __recur_intervals
),
__recur_copied AS (
    SELECT *, unnest(generate_series(1, __recur_length)) AS __recur_ahead
    FROM __recur_intervals, __recur_spelling
    WHERE _recur_no_fault('__recur_bad_intervals') AND _recur_check_bare(source, __recur_extra['event'])
),
__recur_expanded AS (
    SELECT
        CASE
            WHEN __recur_ahead < __recur_length AND alias(COLUMNS(*)) = __recur_extra['event']
                THEN cast_to_type(__recur_no, COLUMNS(*))
            ELSE COLUMNS(*)
        END,
        _recur_time(__recur_step + __recur_ahead, __recur_origin, every) AS __recur_result
    FROM __recur_copied
)
FROM _recur_output_as('__recur_expanded', time, naming := 'time');
