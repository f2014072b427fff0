-- Checks of options and values. Macros whose names start with _recur_ are private.
--
-- An argument can have any type, and every branch of a CASE must bind for all of them. Hence
-- TRY_CAST after a test of typeof(). The optimiser keeps only the branch that applies.

CREATE OR REPLACE MACRO _recur_is_number(x) AS
    regexp_full_match(typeof(x), 'U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|BIGNUM|FLOAT|DOUBLE|DECIMAL\(.*\)');

CREATE OR REPLACE MACRO _recur_is_text(x) AS
    regexp_full_match(typeof(x), '(?s)VARCHAR|ENUM\(.*\)');

CREATE OR REPLACE MACRO _recur_is_whole(x) AS
    _recur_is_number(x) AND coalesce(TRY_CAST(x AS DOUBLE) = TRY_CAST(x AS BIGINT), false);

-- A value as evidence in a message. Text is quoted to show its spaces.
CREATE OR REPLACE MACRO _recur_show(x) AS
    CASE
        WHEN x IS NULL THEN 'NULL'
        WHEN _recur_is_text(x) THEN '''' || replace(x::VARCHAR, '''', '''''') || ''''
        ELSE x::VARCHAR
    END;

-- error(NULL) would raise nothing.
CREATE OR REPLACE MACRO _recur_require(holds, message) AS
    CASE WHEN holds THEN true ELSE error(coalesce(message, 'an argument must not be NULL')) END;

CREATE OR REPLACE MACRO _recur_check_whole(label, x, lowest) AS
    _recur_require(
        _recur_is_whole(x) AND TRY_CAST(x AS BIGINT) >= lowest,
        format('`{}` must be a whole number, {} or more; got {}', label, lowest, _recur_show(x))
    );

CREATE OR REPLACE MACRO _recur_check_choice(label, x, choices) AS
    _recur_require(
        list_contains(choices, x::VARCHAR),
        format('`{}` must be one of ''{}''; got {}', label, array_to_string(choices, ''', '''), _recur_show(x))
    );

CREATE OR REPLACE MACRO _recur_check_decay(x) AS
    _recur_require(
        -- NaN sorts above infinity. Text is let in because SQL spells infinity as 'inf'.
        typeof(x) <> 'BOOLEAN' AND TRY_CAST(x AS DOUBLE) BETWEEN 0 AND 'inf'::DOUBLE,
        '`decay` must be a number, 0 or more, or ''inf''; got ' || _recur_show(x)
    );

-- The column's name. Left bare, alias() would give the name that its own result is given.
CREATE OR REPLACE MACRO _recur_name(x) AS concat(alias(x));

-- Whether an argument is quoted text, or a list, tuple or cast of nothing but quoted text.
CREATE OR REPLACE MACRO _recur_is_quoted(x) AS
    regexp_full_match(alias(x), $$((list_value|"row"|struct_pack|CAST)\()?('[^']*'(, )?)+(( AS VARCHAR)?\))?$$);

-- The column itself. A quoted 'child' is a constant, and would make all subjects one.
CREATE OR REPLACE MACRO _recur_column(x) AS
    CASE
        WHEN _recur_is_quoted(x) THEN error(format(
            '{} is a quoted string, not a column; write the column name bare or in double quotes',
            alias(x)
        ))
        ELSE x
    END;

CREATE OR REPLACE MACRO _recur_is_nan(x) AS
    typeof(x) IN ('FLOAT', 'DOUBLE') AND isnan(TRY_CAST(x AS DOUBLE));

-- A label, such as a subject or a stratum, with NaN as NULL.
CREATE OR REPLACE MACRO _recur_label(x) AS CASE WHEN NOT _recur_is_nan(x) THEN _recur_column(x) END;

-- Whether an argument is several columns, as in (home, child).
CREATE OR REPLACE MACRO _recur_is_several(x) AS regexp_full_match(typeof(x), '(?s)(TUPLE|STRUCT)\(.*|.*\]');

-- A subject or a group, or NULL if any of its columns is NULL or NaN. Such text would be quoted.
CREATE OR REPLACE MACRO _recur_key(x) AS
    CASE
        WHEN NOT _recur_is_several(x) THEN _recur_label(x)
        WHEN NOT regexp_matches(
            regexp_replace(x::VARCHAR, $$'(\\.|[^'\\])*'$$, '', 'g'),
            '([(\[]|[,:] )' || if(regexp_matches(typeof(x), 'FLOAT|DOUBLE'), '(NULL|-?nan)', 'NULL') || '[,)}\]]'
        ) THEN _recur_column(x)
    END;

-- The names of the one or several columns of an argument.
CREATE OR REPLACE MACRO _recur_names(x) AS
    CASE
        WHEN regexp_full_match(_recur_name(x), '(?s)("row"|list_value|struct_pack)\(.*\)')
            THEN string_split(regexp_extract(_recur_name(x), '(?s)\((.*)\)', 1), ', ')
        ELSE [_recur_name(x)]
    END;

CREATE OR REPLACE MACRO _recur_title(x) AS list_aggregate(_recur_names(x), 'string_agg', '/');

-- The value in its own type, or NULL where it was not observed.
CREATE OR REPLACE MACRO _recur_observed(x) AS
    CASE
        WHEN typeof(x) NOT IN ('FLOAT', 'DOUBLE') THEN _recur_column(x)
        WHEN isinf(TRY_CAST(x AS DOUBLE)) THEN error(format(
            '`{}` must be finite; found {}; make it NULL if it was not observed', alias(x), x::VARCHAR
        ))
        WHEN NOT isnan(TRY_CAST(x AS DOUBLE)) THEN x
    END;

-- A binary value as a Boolean, or NULL where it was not observed.
CREATE OR REPLACE MACRO _recur_binary(x) AS
    CASE
        WHEN _recur_observed(x) IS NULL THEN NULL
        WHEN typeof(x) = 'BOOLEAN' OR (_recur_is_number(x) AND TRY_CAST(x AS DOUBLE) IN (0, 1))
            THEN TRY_CAST(x AS BOOLEAN)
        WHEN _recur_is_text(x) AND lower(trim(x::VARCHAR, E' \t\r\n')) IN ('yes', 'true') THEN true
        WHEN _recur_is_text(x) AND lower(trim(x::VARCHAR, E' \t\r\n')) IN ('no', 'false') THEN false
        ELSE error(format(
            '`{}` must be binary (0/1, Boolean, yes/no or true/false); found {}; recode it',
            alias(x), _recur_show(x)
        ))
    END;

-- A numeric or binary value as a DOUBLE, or NULL where it was not observed.
CREATE OR REPLACE MACRO _recur_number(x) AS
    CASE
        -- Through text, so that a FLOAT shown as 37.8 stays 37.8, and not 37.79999923706055.
        WHEN typeof(x) = 'FLOAT' THEN TRY_CAST(_recur_observed(x)::VARCHAR AS DOUBLE)
        WHEN _recur_is_number(x) THEN TRY_CAST(_recur_observed(x) AS DOUBLE)
        ELSE _recur_binary(x)::DOUBLE
    END;

-- Whether an option is the literal NULL, Python's None, and not a column that holds NULL.
CREATE OR REPLACE MACRO _recur_is_none(x) AS typeof(x) = '"NULL"' AND alias(x) = 'NULL';

-- Whether the `at_risk` option lets a row in.
CREATE OR REPLACE MACRO _recur_admits(x) AS _recur_is_none(x) OR coalesce(_recur_binary(x), false);
