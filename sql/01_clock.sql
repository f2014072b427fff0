-- Between times and whole steps. A tick is a month if `every` is in months. Otherwise it is a unit
-- of a numeric time, or a microsecond of a dated one. The stride is the number of ticks in a step.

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

CREATE OR REPLACE MACRO _recur_in_months(every) AS coalesce(_recur_months(every) <> 0, false);

CREATE OR REPLACE MACRO _recur_stride(t, every) AS
    CASE
        WHEN _recur_months(every) <> 0
            THEN if(_recur_duration(every) = to_months(_recur_months(every)), _recur_months(every), NULL)
        WHEN NOT _recur_is_dated(t) THEN if(_recur_is_whole(every), TRY_CAST(every AS BIGINT), NULL)
        WHEN typeof(t) <> 'DATE' OR epoch_us(_recur_duration(every)) % _recur_day() = 0
            THEN epoch_us(_recur_duration(every))
    END;

CREATE OR REPLACE MACRO _recur_check_every(t, every, label := 'every') AS
    _recur_require(
        _recur_stride(t, every) > 0,
        '`' || label || '` must be a whole number, 1 or more, or for dated times a duration such as ''1w'' '
        || '(days or longer for a DATE); got ' || _recur_show(every)
    );

-- Days and months follow the wall clock, so that summer time moves no row off the grid.
CREATE OR REPLACE MACRO _recur_is_instant(t, every) AS
    typeof(t) = 'TIMESTAMP WITH TIME ZONE' AND epoch_us(_recur_duration(every)) % _recur_day() <> 0;

-- Months since the year 0, of a number such as 202103.
CREATE OR REPLACE MACRO _recur_coded_months(code) AS
    CASE
        WHEN code BETWEEN 100001 AND 999912 AND code % 100 BETWEEN 1 AND 12
            THEN code // 100 * 12 + code % 100 - 1
        ELSE error(format(
            'in steps of months a number is a year and month, such as 202103; found {}; correct it, '
            || 'or give `every` as a number', code
        ))
    END;

CREATE OR REPLACE MACRO _recur_month_code(months) AS months // 12 * 100 + months % 12 + 1;

-- The ticks of `x` on the clock of the time `t`, or NULL if it is not such a time.
CREATE OR REPLACE MACRO _recur_ticks(x, t, every) AS
    CASE
        WHEN NOT _recur_is_dated(t) THEN CASE
            WHEN NOT _recur_is_whole(x) THEN NULL
            WHEN _recur_in_months(every) THEN _recur_coded_months(TRY_CAST(x AS BIGINT))
            ELSE TRY_CAST(x AS BIGINT)
        END
        WHEN _recur_is_instant(t, every) THEN epoch_us(TRY_CAST(x AS TIMESTAMPTZ))
        WHEN _recur_months(every) = 0 THEN epoch_us(TRY_CAST(x AS TIMESTAMP))
        ELSE 12 * year(TRY_CAST(x AS TIMESTAMP)) + month(TRY_CAST(x AS TIMESTAMP)) - 1
    END;

-- A `clock` has the table's first time, `origin`; the tick at which step 0 begins, `first`; the
-- `stride`; and whether the table dates its months by their last days, `month_ends`.
-- Steps of months follow the calendar: any day of a month, quarter or year stands for it.
CREATE OR REPLACE MACRO _recur_clock(origin, ticks, stride, month_ends, every) AS {
    'origin': origin,
    'first': ticks - if(_recur_in_months(every) AND 12 % stride = 0, ticks % stride, 0),
    'stride': stride,
    'month_ends': month_ends
};

-- The time of a step, in the type of the origin.
CREATE OR REPLACE MACRO _recur_time(step, clock, every) AS
    CASE
        WHEN NOT _recur_is_dated(clock['origin']) THEN cast_to_type(
            if(
                _recur_in_months(every),
                _recur_month_code(_recur_coded_months(TRY_CAST(clock['origin'] AS BIGINT)) + step * clock['stride']),
                clock['first'] + step * clock['stride']
            ),
            clock['origin']
        )
        WHEN _recur_is_instant(clock['origin'], every) THEN cast_to_type(
            TRY_CAST(clock['origin'] AS TIMESTAMPTZ) + to_microseconds(step * clock['stride']), clock['origin']
        )
        -- The day after a month's end is the first of a month, which every month has.
        ELSE cast_to_type(
            TRY_CAST(clock['origin'] AS TIMESTAMP) + to_days(clock['month_ends']::INTEGER)
            + step * _recur_duration(every) - to_days(clock['month_ends']::INTEGER),
            clock['origin']
        )
    END;

-- The step of a number of ticks, or NULL if it is off the grid.
CREATE OR REPLACE MACRO _recur_step(ticks, clock, every) AS
    CASE
        WHEN _recur_in_months(every) THEN floor((ticks - clock['first']) / clock['stride'])::BIGINT
        WHEN (ticks - clock['first']) % clock['stride'] = 0 THEN (ticks - clock['first']) // clock['stride']
    END;

-- The step of a further time, such as the end of follow-up. A date may be written as text.
CREATE OR REPLACE MACRO _recur_step_of(label, x, clock, every) AS
    CASE WHEN x IS NOT NULL THEN coalesce(
        _recur_step(_recur_ticks(x, clock['origin'], every), clock, every),
        error(format(
            '`{}` must be a time on the table''s grid, or a bare column of such times; found {}',
            label, _recur_show(x)
        ))
    ) END;

-- How to get the day of a time that has an hour.
CREATE OR REPLACE MACRO _recur_day_advice(t) AS
    CASE
        WHEN typeof(t) = 'TIMESTAMP WITH TIME ZONE' THEN format(
            '. Days are those of the time zone {}; SET TimeZone to that of the study, and to drop the '
            || 'time of day cast it to DATE', current_setting('TimeZone')
        )
        WHEN starts_with(typeof(t), 'TIMESTAMP') THEN '. To drop the time of day, cast it to DATE'
        WHEN typeof(t) = 'VARCHAR' THEN '. The local day of text such as ''2021-03-01T08:10+11:00'' is '
            || 'left(text, 10)::DATE'
        ELSE ''
    END;
