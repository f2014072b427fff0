-- Between times and whole steps. A tick is a unit of a numeric time; of a dated one it is a
-- microsecond, or a month if `every` is in months. The stride is the number of ticks in a step.

CREATE OR REPLACE MACRO _recur_is_dated(t) AS
    regexp_full_match(typeof(t), 'DATE|TIMESTAMP(_[A-Z]+| WITH TIME ZONE)?');

CREATE OR REPLACE MACRO _recur_day() AS 86400000000;

-- `every` as an INTERVAL, with polars' spellings too. A bare number counts days.
CREATE OR REPLACE MACRO _recur_duration(every) AS
    TRY_CAST(
        CASE
            WHEN _recur_is_whole(every) THEN TRY_CAST(every AS BIGINT) || ' days'
            WHEN TRY_CAST(every AS DOUBLE) IS NULL
                THEN regexp_replace(regexp_replace(every::VARCHAR, 'mo$', 'month'), 'q$', 'quarter')
        END AS INTERVAL
    );

CREATE OR REPLACE MACRO _recur_months(every) AS
    (12 * year(_recur_duration(every)) + month(_recur_duration(every)))::BIGINT;

CREATE OR REPLACE MACRO _recur_stride(t, every) AS
    CASE
        WHEN NOT _recur_is_dated(t) THEN if(_recur_is_whole(every), TRY_CAST(every AS BIGINT), NULL)
        WHEN _recur_months(every) <> 0
            THEN if(_recur_duration(every) = to_months(_recur_months(every)), _recur_months(every), NULL)
        WHEN typeof(t) <> 'DATE' OR epoch_us(_recur_duration(every)) % _recur_day() = 0
            THEN epoch_us(_recur_duration(every))
    END;

CREATE OR REPLACE MACRO _recur_check_every(t, every) AS
    _recur_require(
        _recur_stride(t, every) > 0,
        '`every` must be a whole number, 1 or more, or for dated times a duration such as ''1w'' '
        || '(days or longer for a DATE); got ' || _recur_show(every)
    );

-- Days and months follow the wall clock, so that summer time moves no row off the grid.
CREATE OR REPLACE MACRO _recur_is_instant(t, every) AS
    typeof(t) = 'TIMESTAMP WITH TIME ZONE' AND epoch_us(_recur_duration(every)) % _recur_day() <> 0;

-- The ticks of `x` on the clock of the time `t`, or NULL if it is not such a time.
CREATE OR REPLACE MACRO _recur_ticks(x, t, every) AS
    CASE
        WHEN NOT _recur_is_dated(t) THEN if(_recur_is_whole(x), TRY_CAST(x AS BIGINT), NULL)
        WHEN _recur_is_instant(t, every) THEN epoch_us(TRY_CAST(x AS TIMESTAMPTZ))
        WHEN _recur_months(every) = 0 THEN epoch_us(TRY_CAST(x AS TIMESTAMP))
        ELSE 12 * year(TRY_CAST(x AS TIMESTAMP)) + month(TRY_CAST(x AS TIMESTAMP))
    END;

-- The time of a step, in the type of the table's first time, `origin`.
CREATE OR REPLACE MACRO _recur_time(step, origin, every) AS
    CASE
        WHEN NOT _recur_is_dated(origin)
            THEN cast_to_type(TRY_CAST(origin AS BIGINT) + step * _recur_stride(origin, every), origin)
        WHEN _recur_is_instant(origin, every) THEN cast_to_type(
            TRY_CAST(origin AS TIMESTAMPTZ) + to_microseconds(step * _recur_stride(origin, every)), origin
        )
        ELSE cast_to_type(TRY_CAST(origin AS TIMESTAMP) + step * _recur_duration(every), origin)
    END;

-- The step of `x`, `elapsed` ticks after the origin, or NULL if it is off the grid.
CREATE OR REPLACE MACRO _recur_step(x, elapsed, origin, every) AS
    CASE
        WHEN elapsed % _recur_stride(origin, every) <> 0 THEN NULL
        WHEN NOT _recur_is_dated(origin) OR _recur_months(every) = 0
            OR TRY_CAST(origin AS TIMESTAMP) + to_months(elapsed) = TRY_CAST(x AS TIMESTAMP)
            THEN elapsed // _recur_stride(origin, every)
    END;

-- The step of a further time, such as the end of follow-up. A date may be written as text.
CREATE OR REPLACE MACRO _recur_step_of(label, x, origin, every) AS
    CASE WHEN x IS NOT NULL THEN coalesce(
        _recur_step(x, _recur_ticks(x, origin, every) - _recur_ticks(origin, origin, every), origin, every),
        error(format(
            '`{}` must be a time on the table''s grid, or a bare column of such times; found {}',
            label, _recur_show(x)
        ))
    ) END;
