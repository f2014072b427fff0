-- (start, stop] rows, the counting-process layout of R's survival package.

-- What each column of some intervals holds, if it were an event. A column keeps its type, so "no
-- event" is spelt as it is elsewhere in the column.
CREATE OR REPLACE MACRO _recur_binary_columns(intervals) AS TABLE
WITH __recur_cells AS (
    UNPIVOT (
        SELECT
            COLUMNS(lambda c: NOT starts_with(c, '__recur_'))::VARCHAR,
            __recur_length > 1 AS __recur_is_long,
            __recur_room IS NULL AS __recur_is_last,
            count(*) OVER (PARTITION BY __recur_id) > 1 AS __recur_has_others
        FROM query_table(intervals)
    )
    ON COLUMNS(lambda c: NOT starts_with(c, '__recur_')) INTO NAME __recur_name VALUE __recur_text
)
SELECT
    __recur_name AS name,
    min(text) FILTER (meaning IS NULL AND word NOT IN ('nan', '-nan')) AS other,
    coalesce(min(text) FILTER (NOT meaning), if(bool_or(TRY_CAST(text AS DOUBLE) IS NOT NULL), '0', 'no')) AS no,
    -- By its name, or by being 1 only in subjects' last intervals.
    bool_or(meaning AND __recur_is_long) AND (
        regexp_matches(name, '(?i)(^|[^a-z])(deaths?|died|dead|deceased|mortality|terminal|event)([^a-z]|$)')
        OR regexp_full_match(name, '(?i)([^a-z]*(events|status|censor|censored|cens|failure|fail))+[^a-z]*')
        OR (bool_and(__recur_is_last) FILTER (meaning) AND count_if(meaning AND __recur_has_others) >= 3)
    ) AS looks_like_event
FROM (
    SELECT
        *,
        __recur_text AS text,
        lower(trim(text, E' \t\r\n')) AS word,
        CASE
            WHEN word IN ('yes', 'true') OR TRY_CAST(text AS DOUBLE) = 1 THEN true
            WHEN word IN ('no', 'false') OR TRY_CAST(text AS DOUBLE) = 0 THEN false
        END AS meaning
    FROM __recur_cells
)
GROUP BY __recur_name;

-- A row for each step after `start`, up to and including `stop`, with a new column named `time`.
-- `event`, one column or several, falls on the last of them and is 0, false or no on the others.
-- Other columns repeat, with a warning for one that looks like an event, unless it is in `carry`.
CREATE OR REPLACE MACRO recur_from_intervals(
    source, id, start, stop, event, time := 'time', every := 1, max_rows := 200_000_000, carry := NULL
) AS TABLE
WITH __recur_intervals AS MATERIALIZED (
    SELECT
        *,
        _recur_step_of('stop', __recur_extra['stop'], __recur_clock, every) - __recur_step
            AS __recur_length,
        lead(__recur_step) OVER (PARTITION BY __recur_id ORDER BY __recur_step) - __recur_step
            AS __recur_room
    FROM _recur_steps(
        source, id, start, CASE WHEN NOT _recur_is_several(event) THEN _recur_binary(event) END, every,
        extra := {
            'stop': _recur_column(stop),
            'events': _recur_names(event),
            'known': _recur_names(id) || _recur_names(start) || _recur_names(stop) || _recur_names(carry),
            'given': (_recur_column(event), _recur_column(carry))
        },
        adds := [time], naming := 'time', valid := _recur_check_whole('max_rows', max_rows, 1),
        warns := false
    )
),
__recur_columns AS MATERIALIZED (FROM _recur_binary_columns('__recur_intervals')),
__recur_roles AS (
    SELECT any_value(__recur_extra['events']) AS events, any_value(__recur_extra['known']) AS known
    FROM __recur_intervals
),
__recur_bad_intervals(message) AS (
    SELECT format(
        '`{}` must be binary (0/1, Boolean, yes/no or true/false); found {}; recode it', name, other
    )
    FROM __recur_columns, __recur_roles
    WHERE list_contains(events, name) AND other IS NOT NULL
    UNION ALL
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
__recur_copied_events AS (
    SELECT format(
        '`{}` looks like an event, but was repeated on every step of its interval; give it with the '
        || 'other events, as in ({}, {}), to count it once, or pass carry := {} if it is a covariate',
        name, array_to_string(events, ', '), name, name
    ) AS message
    FROM __recur_columns, __recur_roles
    WHERE looks_like_event AND other IS NULL AND NOT list_contains(events || known, name)
),
__recur_spelling AS (
    SELECT map_from_entries(list((event_name, coalesce(no, '0')))) AS __recur_no
    FROM (SELECT DISTINCT unnest(events) AS event_name FROM __recur_roles)
    LEFT JOIN __recur_columns ON name = event_name
),
__recur_copied AS (
    SELECT *, unnest(generate_series(1, __recur_length)) AS __recur_ahead
    FROM __recur_intervals, __recur_spelling
    WHERE _recur_check_bare(source, __recur_extra['events']) AND (
        SELECT CASE WHEN _recur_no_fault('__recur_bad_intervals') THEN _recur_warn_of(list(message)) END
        FROM __recur_copied_events
    )
),
__recur_expanded AS (
    SELECT
        CASE
            WHEN __recur_ahead < __recur_length AND __recur_no[alias(COLUMNS(*))] IS NOT NULL
                THEN cast_to_type(__recur_no[alias(COLUMNS(*))], COLUMNS(*))
            ELSE COLUMNS(*)
        END,
        _recur_time(__recur_step + __recur_ahead, __recur_clock, every) AS __recur_result
    FROM __recur_copied
)
FROM _recur_output_as('__recur_expanded', time, naming := 'time');
