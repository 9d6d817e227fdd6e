"""Other libraries' own fits, on the data that they ship. Each function lists those of one."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

# The name of a fit, and the call that makes it.
Fits = Iterator[tuple[str, Callable[[], Any]]]


def arch() -> Fits:
    """GARCH models of daily returns in percent: SLSQP with constraints, and no jac."""
    from arch import arch_model
    from arch.data import nasdaq, sp500, wti

    prices = {
        "sp500": sp500.load()["Adj Close"],
        "nasdaq": nasdaq.load()["Adj Close"],
        "wti": wti.load()["DCOILWTICO"].dropna(),
    }
    models: dict[str, dict[str, Any]] = {
        "garch": {},
        "gjr-t": {"o": 1, "dist": "t"},
        "egarch": {"vol": "EGARCH", "o": 1},
        "ar-garch-skewt": {"mean": "AR", "lags": 2, "dist": "skewt"},
        "arch-3": {"vol": "ARCH", "p": 3},
    }
    for data, series in prices.items():
        returns = 100 * series.pct_change().dropna()
        for name, keywords in models.items():
            yield f"{name}/{data}", partial(arch_model(returns, **keywords).fit, disp="off")


def lifelines() -> Fits:
    """Survival models: SLSQP, BFGS and L-BFGS-B with ``jac=True``."""
    import lifelines as ll
    from lifelines import datasets

    lung = datasets.load_lung().dropna().drop(columns="inst")
    frames = {
        "rossi": (datasets.load_rossi(), "week", "arrest"),
        "lung": (lung, "time", "status"),
        "larynx": (datasets.load_larynx(), "time", "death"),
        "kidney": (datasets.load_kidney_transplant(), "time", "death"),
    }
    for data, (frame, time, event) in frames.items():
        for aft in ll.WeibullAFTFitter, ll.LogNormalAFTFitter, ll.LogLogisticAFTFitter:
            yield f"{aft.__name__}/{data}", partial(aft().fit, frame, time, event)
        for law in ll.WeibullFitter, ll.LogNormalFitter, ll.LogLogisticFitter:
            yield f"{law.__name__}/{data}", partial(law().fit, frame[time], frame[event])


def statsmodels() -> Fits:
    """Time series: L-BFGS-B with a step for differences, and no jac."""
    import statsmodels.api as sm

    macro = sm.datasets.macrodata.load_pandas().data
    series = {
        "nile": sm.datasets.nile.load_pandas().data["volume"],
        "sunspots": sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"],
        "inflation": macro["infl"],
        "unemployment": macro["unemp"],
    }
    for data, column in series.items():
        y = column.to_numpy()
        for order in (1, 0, 1), (2, 1, 1):
            yield f"arima{''.join(map(str, order))}/{data}", sm.tsa.ARIMA(y, order=order).fit
        yield f"sarimax/{data}", partial(sm.tsa.SARIMAX(y, order=(2, 0, 0), trend="c").fit, disp=0)
        yield f"level/{data}", partial(sm.tsa.UnobservedComponents(y, "llevel").fit, disp=0)
        yield f"ets/{data}", partial(sm.tsa.ETSModel(y).fit, disp=0)
    growth = 100 * np.log(macro[["realgdp", "realcons"]]).diff().dropna().to_numpy()
    yield "varmax/growth", partial(sm.tsa.VARMAX(growth, order=(1, 0)).fit, disp=0)


def sklearn() -> Fits:
    """Linear models, Gaussian processes and NCA: L-BFGS-B with ``jac=True``."""
    from sklearn import datasets, gaussian_process, linear_model, neighbors, preprocessing
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

    for data in "iris", "wine", "breast_cancer", "digits":
        X, y = getattr(datasets, f"load_{data}")(return_X_y=True)
        Z = preprocessing.scale(X)
        yield f"logistic/{data}", partial(linear_model.LogisticRegression().fit, Z, y)
        if data in ("iris", "wine"):
            yield f"nca/{data}", partial(neighbors.NeighborhoodComponentsAnalysis().fit, Z, y)
            process = gaussian_process.GaussianProcessClassifier(ConstantKernel() * RBF())
            yield f"process/{data}", partial(process.fit, Z, y == 1)
    X, y = datasets.load_diabetes(return_X_y=True)
    yield from _regressions(Z := preprocessing.scale(X), y)
    kernel = ConstantKernel() * RBF() + WhiteKernel()
    process = gaussian_process.GaussianProcessRegressor(kernel, normalize_y=True)
    yield "process/diabetes", partial(process.fit, Z[:150], y[:150])


def sklearn_raw() -> Fits:
    """The same linear models on columns that are not scaled, with iterations to spare."""
    from sklearn import datasets, linear_model

    for data in "iris", "wine", "breast_cancer", "digits":
        model = linear_model.LogisticRegression(max_iter=10_000)
        yield (
            f"logistic/{data}",
            partial(model.fit, *getattr(datasets, f"load_{data}")(return_X_y=True)),
        )
    yield from _regressions(*datasets.load_diabetes(return_X_y=True, scaled=False), max_iter=1000)


def _regressions(X: Any, y: Any, **options: Any) -> Fits:
    from sklearn import linear_model

    for name in "Huber", "Poisson", "Gamma", "Tweedie":
        model = getattr(linear_model, f"{name}Regressor")(**options)
        yield f"{name.lower()}/diabetes", partial(model.fit, X, y)


def linearmodels() -> Fits:
    """The generalized method of moments: BFGS, and no jac."""
    from linearmodels import IVGMMCUE, LinearFactorModelGMM
    from linearmodels.datasets import card, french, meps, mroz

    for data, frame, formula in (
        ("mroz", mroz.load().dropna(), "lwage ~ 1 + exper + [educ ~ motheduc + fatheduc]"),
        ("card", card.load(), "lwage ~ 1 + exper + black + south + [educ ~ nearc2 + nearc4]"),
        ("meps", meps.load(), "ldrugexp ~ 1 + totchr + age + [hi_empunion ~ ssiratio + multlc]"),
    ):
        rows = frame.dropna(subset=[name for name in frame if name in formula.split()])
        yield f"cue/{data}", IVGMMCUE.from_formula(formula, rows).fit
    frame = french.load()
    excess = frame[["S1V1", "S1V5", "S5V1", "S5V5"]].sub(frame["RF"], axis=0)
    yield "factors/french", partial(LinearFactorModelGMM(excess, frame[["MktRF"]]).fit, disp=0)


def mord() -> Fits:
    """Ordinal regression: L-BFGS-B with a separate jac, bounds and ``tol``."""
    import mord
    from sklearn.datasets import load_diabetes, load_wine

    X, y = load_diabetes(return_X_y=True)
    grades = np.searchsorted(np.quantile(y, [0.25, 0.5, 0.75]), y)
    for data, pair in {"diabetes": (X, grades), "wine": load_wine(return_X_y=True)}.items():
        for model in mord.LogisticAT, mord.LogisticIT, mord.LogisticSE:
            yield f"{model.__name__}/{data}", partial(model().fit, *pair)


def semopy() -> Fits:
    """Structural equations: SLSQP with a separate jac and bounds."""
    import semopy

    names = "political_democracy", "holzinger39", "multivariate_regression", "example_article"
    for name in names:
        example = getattr(semopy.examples, name)
        for objective in "MLW", "GLS":
            model = semopy.Model(example.get_model())
            yield f"{objective}/{name}", partial(model.fit, example.get_data(), obj=objective)


LIBRARIES = {each.__name__: each for each in (arch, lifelines, statsmodels, sklearn)}
# SciPy is so slow on these that they would flatter any mean.
APART = {"sklearn-raw": sklearn_raw}
# No constant or rule of zols was chosen on these.
HELD_OUT = {each.__name__: each for each in (linearmodels, mord, semopy)}
