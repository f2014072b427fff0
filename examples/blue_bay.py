"""The analyses of Borgan et al. (2007), on a simulated cohort of the Blue Bay study's shape."""

from pathlib import Path

import polars_recur as pr

FIXED = (
    "male + young + older + dens + stbad + contstr + contsrce + standwt + opensew + rainacc"
    " + youngmth + poor + othchld"
)
OUTPUT = Path("output")
OUTPUT.mkdir(exist_ok=True)

memory = {"recent": 30, "decay": 0.01}
prepared = (
    pr.Panel(pr.simulate.cohort(seed=0), id="child", time="day")
    .episodes("ill", clear=3)
    .rate("ill_onset", at_risk="ill_at_risk", **memory)
    .rate("ill", **memory)
    .rate("fever", **memory)
    .lag("ill", [1, 2, 3, 4], fill=0)
    .ipw("ill", "~ young + older + opensew + rainacc + poor + ill_rate")
    .collect()  # once, or each fit below would estimate the weights again
)
study = pr.Panel(prepared, id="child", time="day")


def analyse(name, outcome, dynamic, at_risk=None):
    """Choose the fixed terms, add the dynamic ones, and compare the two models' residuals."""
    # After a year no child is `young` any more; "drop" fits those days without that term.
    options = {"at_risk": at_risk, "weights": "ipw", "singular": "drop"}
    chosen = study.additive(f"{outcome} ~ {FIXED}", **options).eliminate()
    fixed, full = chosen.fit, study.additive(f"{chosen.formula} + {dynamic}", **options)

    print(f"\n=== {name.capitalize()} in the simulated cohort ===\n")
    print(f"Eliminated: {', '.join(chosen.path['term'])}\n\n{full}\n")
    for label, fit in {"Without": fixed, "With": full}.items():
        sd = fit.diagnostics()["residual_sd"]
        print(f"{label} dynamic terms the residual SD goes from {sd[60]:.2f} to {sd[-1]:.2f}")

    both = full.plot.diagnostics(label="with dynamic terms", compare={"fixed terms only": fixed})
    both.save(OUTPUT / f"blue_bay_{name}_residuals.png")
    print("Wrote", full.report(OUTPUT / f"blue_bay_{name}.html"))
    return full


analyse("incidence", "ill_onset", "dynamic(ill_onset_rate, ill_rate, fever_rate)", "ill_at_risk")
prevalence = analyse(
    "prevalence", "ill", "dynamic(ill_lag1, ill_lag2, ill_lag3, ill_lag4) + dynamic(ill_rate)"
)
print("\nThe probability of diarrhoea after so many days of it:", prevalence.by_history(), sep="\n")
