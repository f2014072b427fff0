"""The works that a report's paragraph on methods may cite."""

import re

REFERENCES = {
    "Aalen, 1989": (
        "Aalen OO (1989). A linear regression model for the analysis of life times. Statistics in"
        " Medicine 8, 907–925."
    ),
    "Albert, 2000": (
        "Albert PS (2000). A transitional model for longitudinal binary data subject to "
        "nonignorable missing data. Biometrics 56, 602–608."
    ),
    "Andersen and Gill, 1982": (
        "Andersen PK, Gill RD (1982). Cox's regression model for counting processes: a large "
        "sample study. Annals of Statistics 10, 1100–1120."
    ),
    "Bang and Robins, 2005": (
        "Bang H, Robins JM (2005). Doubly robust estimation in missing data and causal inference "
        "models. Biometrics 61, 962–973."
    ),
    "Borgan et al., 2007": (
        "Borgan Ø, Fiaccone RL, Henderson R, Barreto ML (2007). Dynamic analysis of recurrent "
        "event data with missing observations, with application to infant diarrhoea in Brazil. "
        "Scandinavian Journal of Statistics 34, 53–69."
    ),
    "Breslow, 1974": (
        "Breslow N (1974). Covariance analysis of censored survival data. Biometrics 30, 89–99."
    ),
    "Daneshi and Kim, 2021": (
        "Daneshi N, Kim JS (2021). Maximum likelihood estimation for the pooled repeated partly "
        "interval-censored observations logistic regression model. Open Journal of Statistics 11,"
        " doi:10.4236/ojs.2021.111012."
    ),
    "Efron, 1977": (
        "Efron B (1977). The efficiency of Cox's likelihood function for censored data. Journal "
        "of the American Statistical Association 72, 557–565."
    ),
    "Firth, 1993": (
        "Firth D (1993). Bias reduction of maximum likelihood estimates. Biometrika 80, 27–38."
    ),
    "Fosen et al., 2006": (
        "Fosen J, Borgan Ø, Weedon-Fekjær H, Aalen OO (2006). Dynamic analysis of recurrent event"
        " data using the additive hazard model. Biometrical Journal 48, 381–398."
    ),
    "Ghosh and Lin, 2002": (
        "Ghosh D, Lin DY (2002). Marginal regression models for recurrent and terminal events. "
        "Statistica Sinica 12, 663–688."
    ),
    "Iosif and Sampson, 2014": (
        "Iosif AM, Sampson AR (2014). A model for repeated clustered data with informative "
        "cluster sizes. Statistics in Medicine 33, 738–759."
    ),
    "Laird and Ware, 1982": (
        "Laird NM, Ware JH (1982). Random-effects models for longitudinal data. Biometrics 38, "
        "963–974."
    ),
    "Lawless, 1987": (
        "Lawless JF (1987). Negative binomial and mixed Poisson regression. Canadian Journal of "
        "Statistics 15, 209–225."
    ),
    "Liang and Zeger, 1986": (
        "Liang KY, Zeger SL (1986). Longitudinal data analysis using generalized linear models. "
        "Biometrika 73, 13–22."
    ),
    "Lin, Wei, Yang and Ying, 2000": (
        "Lin DY, Wei LJ, Yang I, Ying Z (2000). Semiparametric regression for the mean and rate "
        "functions of recurrent events. Journal of the Royal Statistical Society B 62, 711–730."
    ),
    "Louis, 1982": (
        "Louis TA (1982). Finding the observed information matrix when using the EM algorithm. "
        "Journal of the Royal Statistical Society B 44, 226–233."
    ),
    "Mancl and DeRouen, 2001": (
        "Mancl LA, DeRouen TA (2001). A covariance estimator for GEE with improved small-sample "
        "properties. Biometrics 57, 126–134."
    ),
    "Prentice, Williams and Peterson, 1981": (
        "Prentice RL, Williams BJ, Peterson AV (1981). On the regression analysis of multivariate"
        " failure time data. Biometrika 68, 373–379."
    ),
    "Robins, Rotnitzky and Zhao, 1995": (
        "Robins JM, Rotnitzky A, Zhao LP (1995). Analysis of semiparametric regression models for"
        " repeated outcomes in the presence of missing data. Journal of the American Statistical "
        "Association 90, 106–121."
    ),
}


def cited_in(text: str) -> list[str]:
    """In alphabetical order. A citation is as in "(Firth, 1993)" or "Firth (1993)"."""
    text = re.sub(r"(?:'s?)? \((\d{4})\)", r", \1", text)
    return [reference for citation, reference in REFERENCES.items() if citation in text]
