-- The models. Each names a function of fits.py, its column arguments and its options.

-- Each term's cumulative coefficient at the last time.
CREATE OR REPLACE MACRO recur_additive(
    source, id, time, formula,
    at_risk := NULL, weights := NULL, singular := 'skip', se := 'robust', level := 0.95, every := 1,
    cluster := NULL
) AS TABLE
FROM _recur_tidy(
    'additive', source, id, time, NULL, cluster, concat(formula), every,
    {'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights)},
    {'formula': formula, 'singular': singular, 'se': se, 'level': level}
);

-- The same at each time.
CREATE OR REPLACE MACRO recur_cumulative(
    source, id, time, formula,
    at_risk := NULL, weights := NULL, singular := 'skip', se := 'robust', level := 0.95, every := 1,
    cluster := NULL
) AS TABLE
SELECT t.time, t.term, t.estimate, t.std_error, t.statistic, t.p_value, t.conf_low, t.conf_high
FROM _recur_fit(
    'cumulative', source, id, time, NULL, cluster, concat(formula), every,
    {'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights)},
    {'formula': formula, 'singular': singular, 'se': se, 'level': level}
) AS t;

-- The coefficient a step of each term in const(...).
CREATE OR REPLACE MACRO recur_constants(
    source, id, time, formula,
    at_risk := NULL, weights := NULL, singular := 'skip', se := 'robust', level := 0.95, every := 1,
    cluster := NULL
) AS TABLE
FROM _recur_tidy(
    'constants', source, id, time, NULL, cluster, concat(formula), every,
    {'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights)},
    {'formula': formula, 'singular': singular, 'se': se, 'level': level}
);

-- The events that each term accounts for.
CREATE OR REPLACE MACRO recur_attribution(
    source, id, time, formula,
    at_risk := NULL, weights := NULL, singular := 'skip', se := 'robust', level := 0.95, every := 1,
    cluster := NULL
) AS TABLE
SELECT
    t.term, t.events, t.share, t.std_error, t.conf_low, t.conf_high,
    t.share_std_error, t.share_conf_low, t.share_conf_high
FROM _recur_fit(
    'attribution', source, id, time, NULL, cluster, concat(formula), every,
    {'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights)},
    {'formula': formula, 'singular': singular, 'se': se, 'level': level}
) AS t;

-- Each term's log odds ratio, averaged over a logistic regression for each day.
CREATE OR REPLACE MACRO recur_logistic(
    source, id, time, formula,
    at_risk := NULL, weights := NULL, firth := false, se := 'robust', level := 0.95, every := 1,
    cluster := NULL
) AS TABLE
FROM _recur_tidy(
    'logistic', source, id, time, NULL, cluster, concat(formula), every,
    {'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights)},
    {'formula': formula, 'firth': firth, 'se': se, 'level': level}
);

-- Each day's own coefficients, and the `reason` where they are NULL.
CREATE OR REPLACE MACRO recur_coefficients(
    source, id, time, formula,
    at_risk := NULL, weights := NULL, firth := false, level := 0.95, every := 1,
    cluster := NULL, se := NULL
) AS TABLE
SELECT t.time, t.term, t.estimate, t.std_error, t.statistic, t.p_value, t.conf_low, t.conf_high, t.reason
FROM _recur_fit(
    'coefficients', source, id, time, NULL, cluster, concat(formula), every,
    {'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights)},
    {'formula': formula, 'firth': firth, 'se': se, 'level': level}
) AS t;

-- A marginal model. `ipw` is a dropout formula: the weights are then estimated within the fit, and
-- its standard errors allow for that. OFFSET is a reserved word, so callers write "offset" := x.
CREATE OR REPLACE MACRO recur_gee(
    source, id, time, formula,
    family := 'binomial', corr := 'independence', weights := NULL, cases := 'available',
    at_risk := NULL, "offset" := NULL, "end" := NULL, max_iterations := 100,
    ipw := NULL, missed := NULL, entry := NULL, stabilize := false, level := 0.95, every := 1,
    cluster := NULL, se := 'robust', link := NULL, augment := NULL
) AS TABLE
FROM _recur_tidy(
    'gee', source, id, time, NULL, cluster, concat_ws(' ', formula, ipw, missed, entry, augment), every,
    {
        'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights),
        'offset': _recur_argument("offset"), 'end': _recur_end_argument("end", time)
    },
    {
        'formula': formula, 'family': family, 'link': link, 'corr': corr, 'cases': cases,
        'augment': augment, 'max_iterations': max_iterations, 'se': se, 'level': level,
        'ipw': ipw, 'missed': missed, 'entry': entry, 'stabilize': stabilize
    }
);

CREATE OR REPLACE MACRO _recur_proportional(
    result, source, id, time, formula, start, strata, clock, ties, at_risk, weights, terminal, cluster,
    every, options
) AS TABLE
FROM _recur_fit(
    result, source, id, time, start, cluster, concat(formula), every,
    {
        'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights),
        'terminal': _recur_argument(terminal), 'strata': _recur_label_argument(strata)
    },
    struct_insert(options, "formula" := formula, "clock" := clock, "ties" := ties)
);

-- Each term's log rate ratio in the Andersen–Gill model.
CREATE OR REPLACE MACRO recur_proportional(
    source, id, time, formula,
    start := NULL, strata := NULL, clock := 'total', ties := 'efron', at_risk := NULL, weights := NULL,
    terminal := NULL, cluster := NULL, se := 'robust', level := 0.95, every := 1
) AS TABLE
SELECT t.term, t.estimate, t.std_error, t.statistic, t.p_value, t.conf_low, t.conf_high
FROM _recur_proportional(
    'proportional', source, id, time, formula, start, strata, clock, ties, at_risk, weights, terminal,
    cluster, every, {'se': se, 'level': level}
) AS t;

-- Whether each rate ratio of that model stays the same over time.
CREATE OR REPLACE MACRO recur_test_proportional(
    source, id, time, formula,
    start := NULL, strata := NULL, clock := 'total', ties := 'efron', at_risk := NULL, weights := NULL,
    terminal := NULL, cluster := NULL, transform := 'km', se := 'robust', every := 1
) AS TABLE
SELECT t.term, t.statistic, t.df, t.p_value
FROM _recur_proportional(
    'test_proportional', source, id, time, formula, start, strata, clock, ties, at_risk, weights,
    terminal, cluster, every, {'se': se, 'transform': transform}
) AS t;

-- Each term's log rate ratio, with a gamma frailty for each subject.
CREATE OR REPLACE MACRO recur_negative_binomial(
    source, id, time, formula,
    start := NULL, at_risk := NULL, weights := NULL, cluster := NULL, se := NULL, level := 0.95,
    every := 1
) AS TABLE
SELECT t.term, t.estimate, t.std_error, t.statistic, t.p_value, t.conf_low, t.conf_high, t.dispersion
FROM _recur_fit(
    'negative_binomial', source, id, time, start, cluster, concat(formula), every,
    {'at_risk': _recur_argument(at_risk), 'weights': _recur_argument(weights)},
    {'formula': formula, 'se': se, 'level': level}
) AS t;

-- Adds `ipw`: one over the chance of not yet having dropped out, by a model of the hazard.
CREATE OR REPLACE MACRO recur_ipw_model(
    source, id, time, value, formula,
    model := 'logistic', "end" := NULL, stabilize := false, truncate := NULL,
    missed := NULL, entry := NULL, every := 1, name := 'ipw'
) AS TABLE
WITH
__recur_numbered AS MATERIALIZED (
    SELECT *, row_number() OVER () AS __recur_row
    FROM _recur_steps(source, id, time, NULL, every, adds := [name], warns := false)
),
__recur_result AS MATERIALIZED (
    SELECT _recur_python_weights(job, {
        'formula': formula, 'model': model, 'stabilize': stabilize, 'truncate': truncate,
        'missed': missed, 'entry': entry
    }) AS __recur_weights
    FROM _recur_send(
        '__recur_numbered',
        {
            'id': _recur_key_argument(id), 'time': _recur_time_argument(time), 'col': _recur_argument(value),
            'end': _recur_end_argument("end", time), 'row': _recur_argument(__recur_row)
        },
        concat_ws(' ', formula, missed, entry), every
    )
),
__recur_weighted AS (
    FROM __recur_numbered JOIN (
        SELECT
            unnest(__recur_weights) AS __recur_result,
            generate_subscripts(__recur_weights, 1) AS __recur_row
        FROM __recur_result
    ) USING (__recur_row)
)
FROM _recur_output_as('__recur_weighted', name);
