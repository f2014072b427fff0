-- What a table's times give reason to doubt: a step that is not their spacing, or a stray time.
-- The rules are those of the Python package. `working` is a relation from _recur_steps.

-- The DuckDB shell shows this as a warning. In Python, `install` makes it a RecurWarning.
CREATE OR REPLACE MACRO _recur_warn_of(messages) AS
    CASE WHEN messages IS NULL THEN true
        ELSE write_log(list_aggregate(messages, 'string_agg', chr(10)), level := 'warning') IS NULL
    END;

-- So many steps of a clock, as a value of `every`.
CREATE OR REPLACE MACRO _recur_every_of(steps, stride, unit) AS
    CASE
        WHEN unit = 'month' THEN format('''{}mo''', steps * stride)
        WHEN unit = 'unit' THEN (steps * stride)::VARCHAR
        WHEN steps * stride % (7 * _recur_day()) = 0 THEN format('''{}w''', steps * stride // (7 * _recur_day()))
        WHEN steps * stride % _recur_day() = 0 THEN format('''{}d''', steps * stride // _recur_day())
        ELSE format('''{:.15g}s''', steps * stride / 1e6)
    END;

-- The distinct times, with whether each lies far from the bulk: beyond a gap that is longer than
-- the span of the times before it.
CREATE OR REPLACE MACRO _recur_times(working, every) AS TABLE
WITH __recur_distinct AS (
    SELECT
        __recur_step AS step, min(__recur_time) AS time, count(*) AS n, min(__recur_clock['stride']) AS stride,
        CASE
            WHEN _recur_in_months(every) THEN 'month'
            WHEN _recur_is_dated(min(__recur_time)) THEN 'microsecond'
            ELSE 'unit'
        END AS unit
    FROM query_table(working)
    WHERE __recur_step IS NOT NULL
    GROUP BY __recur_step
),
__recur_ranked AS (
    SELECT
        *,
        sum(n) OVER (ORDER BY step) AS so_far,
        sum(n) OVER () AS total,
        greatest(total // 20, 1) AS tail,
        step - lag(step) OVER (ORDER BY step) AS gap_before,
        lead(step) OVER (ORDER BY step) - step AS gap_after,
        CASE
            WHEN unit = 'month' THEN 20
            WHEN unit = 'unit' OR stride % _recur_day() <> 0 THEN 100
            ELSE greatest(100 // (stride // _recur_day()), 20)
        END AS least_jump
    FROM __recur_distinct
),
__recur_cored AS (
    SELECT
        *,
        min(if(so_far > tail, step, NULL)) OVER () AS low,
        min(if(so_far >= total - tail, step, NULL)) OVER () AS high
    FROM __recur_ranked
),
__recur_jumped AS (
    SELECT
        *,
        total >= 8 AND step NOT BETWEEN
            max(if(step <= low AND coalesce(gap_before > greatest(high - step, least_jump), true), step, NULL))
                OVER ()
            AND min(if(step >= high AND coalesce(gap_after > greatest(step - low, least_jump), true), step, NULL))
                OVER ()
            AS is_far
    FROM __recur_cored
)
SELECT
    step, time, n, total, stride, unit,
    is_far AND (sum(n * is_far::INTEGER) OVER () <= total / 100 OR count_if(is_far) OVER () <= 3)
        AND (unit <> 'unit' OR max(n) OVER () > 1) AS is_stray
FROM __recur_jumped;

-- Numbers that spell a year and a part of it, and so jump where the year turns.
CREATE OR REPLACE MACRO _recur_coded_doubt(times) AS TABLE
WITH __recur_codes AS (
    SELECT TRY_CAST(time AS BIGINT) AS code FROM query_table(times) WHERE unit = 'unit' AND NOT is_stray
)
SELECT format(
    'the times seem to hold {}, such as {}; they jump where the calendar turns, so that is counted as a '
    || 'gap in every history; {}',
    kind, first, if(
        kind = 'years and months',
        'pass every := ''1mo'', or ''1q'' or ''1y'' if that is their spacing',
        'convert them to dates, and give the spacing as `every`'
    )
) AS message
FROM (
    SELECT min(code) AS first, CASE
        WHEN min(code) >= 190000 AND max(code) < 230000 AND min(code) // 100 < max(code) // 100
            AND min(code % 100) >= 1 AND max(code % 100) <= 53
            THEN if(max(code % 100) <= 12, 'years and months', 'years and weeks')
        WHEN min(code) >= 19000 AND max(code) < 23000 AND count(*) >= 6 AND bool_and(code % 10 BETWEEN 1 AND 4)
            THEN 'years and quarters'
        WHEN min(code) >= 19000101 AND max(code) < 23000101 AND min(code) // 100 < max(code) // 100
            AND count(try_strptime(code::VARCHAR, '%Y%m%d')) = count(*)
            THEN 'dates'
    END AS kind
    FROM __recur_codes
    HAVING count(*) >= 3
)
WHERE kind IS NOT NULL;

-- From the gaps between successive rows, in a sample of whole subjects.
CREATE OR REPLACE MACRO _recur_spacing_doubt(working, times) AS TABLE
WITH __recur_scale AS (
    SELECT
        any_value(stride) AS stride, any_value(unit) AS unit, min(step) AS first, max(step) AS last,
        greatest(least(any_value(total) // 10_000, max(n) // 20), 1)::UBIGINT AS one_in,
        list_reduce(list(step), lambda a, b: gcd(a, b)) AS grid
    FROM query_table(times)
    WHERE NOT is_stray
),
__recur_gaps AS MATERIALIZED (
    SELECT
        __recur_step - lag(__recur_step) OVER subject AS gap,
        TRY_CAST(__recur_time AS DATE) AS later,
        lag(later) OVER subject AS earlier,
        (later - earlier) / 30.4375 AS months
    FROM (SELECT __recur_id, __recur_step, __recur_time FROM query_table(working)), __recur_scale
    WHERE hash(__recur_id) % one_in = 0 AND __recur_step BETWEEN first AND last
    WINDOW subject AS (PARTITION BY __recur_id ORDER BY __recur_step)
    QUALIFY gap > 0
),
__recur_calendar AS (
    SELECT size
    FROM (
        SELECT
            *,
            (12 * year(later) + month(later) - 1) // size - (12 * year(earlier) + month(earlier) - 1) // size
                AS periods
        FROM __recur_gaps, unnest([12, 6, 4, 3, 2, 1]) AS sizes(size)
    )
    GROUP BY size
    HAVING count(*) >= 2 AND min(periods) > 0 AND avg((periods = 1)::INTEGER) >= 0.4
        AND quantile_disc(months, 0.5) >= 0.8 * size
        AND (count(*) >= 8 OR max(abs(months / size - periods)) <= 0.15)
        -- Whole weeks drift through the months.
        AND list_reduce(list(later - earlier), lambda a, b: gcd(a, b)) NOT IN (28, 56, 84, 364)
),
__recur_usual AS (
    SELECT
        min(gap) FILTER (n >= 0.2 * most) AS common,
        arg_min(n, gap) FILTER (n >= 0.2 * most) AS n_common,
        (SELECT floor(median(gap))::BIGINT FROM __recur_gaps) AS typical
    FROM (SELECT gap, count(*) AS n, max(count(*)) OVER () AS most FROM __recur_gaps GROUP BY gap)
),
__recur_verdict AS (
    SELECT
        stride, unit, grid, common, typical,
        if(unit = 'month', NULL, (SELECT max(size) FROM __recur_calendar)) AS calendar,
        common > 1 AND n_common >= if(common >= 7, 2, 6) AND avg((gap % common = 0)::INTEGER) >= 0.95
            AS is_regular,
        count(*) >= 20 AND typical >= 6 AND avg((abs(gap / typical - 1) <= 0.3)::INTEGER) >= 0.6 AS is_rough,
        unit = 'month' AND avg(coalesce(gap = 2 AND months < 1.1 * stride, false)::INTEGER) > 0.02 AS is_cut
    FROM __recur_gaps, __recur_usual, __recur_scale
    GROUP BY stride, unit, grid, common, n_common, typical
)
SELECT CASE
    WHEN is_cut THEN 'steps of months follow the calendar, which puts some rows two steps apart that are '
        || 'about one step apart; if they are successive visits, number the visits'
    WHEN calendar IS NOT NULL OR is_regular OR is_rough THEN format(
        'a subject''s rows are further apart than one step, so lags are empty, episodes split and rates '
        || 'are wrong; {}pass every := {}',
        if(
            calendar IS NOT NULL OR (is_regular AND (grid % common = 0 OR unit = 'month')), '',
            'subjects'' times are not on one grid, so number the visits, or round the times and '
        ),
        CASE
            WHEN calendar IS NULL THEN _recur_every_of(if(is_regular, common, typical), stride, unit)
            ELSE coalesce(MAP {3: '''1q''', 12: '''1y'''}[calendar], format('''{}mo''', calendar))
        END
    )
END AS message
FROM __recur_verdict;

CREATE OR REPLACE MACRO _recur_doubts(working, every) AS TABLE
WITH
__recur_narrow AS NOT MATERIALIZED (
    SELECT __recur_id, __recur_step, __recur_time, __recur_clock FROM query_table(working)
),
__recur_times AS MATERIALIZED (FROM _recur_times('__recur_narrow', every)),
__recur_doubts(message) AS (
    SELECT coalesce(
        (FROM _recur_coded_doubt('__recur_times')),
        (FROM _recur_spacing_doubt('__recur_narrow', '__recur_times'))
    )
    UNION ALL
    SELECT format(
        'the time is {} for subject {}{}, far from the other times, which run from {}. It stretches '
        || 'everyone''s follow-up, and makes the others look like dropouts; correct it if it is mistyped',
        min(__recur_time)::VARCHAR, _recur_show(arg_min(__recur_id, __recur_time)),
        if(count(*) > 1, format(' (the first of {:,} such rows)', count(*)), ''),
        (SELECT min(time)::VARCHAR || ' to ' || max(time)::VARCHAR FROM __recur_times WHERE NOT is_stray)
    )
    FROM __recur_narrow
    WHERE __recur_step IN (SELECT step FROM __recur_times WHERE is_stray)
    HAVING count(*) > 0
)
FROM __recur_doubts WHERE message IS NOT NULL;
