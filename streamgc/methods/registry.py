"""The window methods by name. Importing this loads none of them."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamgc.errors import InputError

if TYPE_CHECKING:
    from streamgc.methods.problem import Fit, Problem

DEFAULT_METHOD = "mbts-refined"
_FEWEST_EQUATIONS = 10


@dataclass(frozen=True)
class Method:
    """A function `(problem, **options) -> Fit` in this package, imported on first use.

    Attributes:
        extra_lags: fitted beyond the order.
        allows_for: what does not mislead it, as `diagnose` names that. For "shared", shifts of
            level and a daily cycle are taken out first.
    """

    module: str
    function: str
    conditional: bool = True
    fits_every_term: bool = False
    searches_order: bool = False
    extra_lags: int = 0
    allows_for: tuple[str, ...] = ()

    def load(self) -> "Callable[..., Fit]":
        return getattr(import_module(f"streamgc.methods.{self.module}"), self.function)

    def __call__(self, problem: "Problem", **options: Any) -> "Fit":
        return self.load()(problem, **options)


METHODS = {
    "mbts": Method("least_squares.mbts", "mbts"),
    "mbts-refined": Method(
        "least_squares.refined", "mbts_refined", allows_for=("heavy_tails", "shared")
    ),
    "bts": Method("least_squares.stepwise", "bts"),
    "pairwise": Method("least_squares.pairwise", "pairwise", conditional=False),
    "full": Method("least_squares.full", "full", fits_every_term=True),
    "toda-yamamoto": Method(
        "least_squares.full",
        "toda_yamamoto",
        fits_every_term=True,
        extra_lags=1,
        allows_for=("unit_root", "cointegration"),
    ),
    "top-down-lag": Method("least_squares.stepwise", "top_down_lag", fits_every_term=True),
    "top-down-var": Method("least_squares.stepwise", "top_down_var", fits_every_term=True),
    "bottom-up-lag": Method("least_squares.stepwise", "bottom_up_lag"),
    "bottom-up-var": Method("least_squares.stepwise", "bottom_up_var"),
    "lasso": Method("penalised.lasso", "lasso"),
    "lasso-covtest": Method("penalised.lasso_covtest", "lasso_covtest"),
    "ridge": Method("penalised.ridge", "ridge"),
    "group-lasso": Method("penalised.group_lasso", "group_lasso"),
    "lasso++": Method("penalised.lag_search", "lasso_plus_plus", searches_order=True),
    "group-lasso++": Method("penalised.lag_search", "group_lasso_plus_plus", searches_order=True),
    "surrogate": Method("nonlinear.surrogate", "surrogate", conditional=False),
    "pte": Method("nonlinear.pte", "pte"),
    "pmime": Method("nonlinear.pmime", "pmime"),
}


def check_method(name: str) -> str:
    """Return `name` if it is a method's."""
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"There is no method {name!r}. Choose from: {', '.join(METHODS)}.")
    return name


def check_options(method: str, options: Iterable[str]) -> None:
    """Refuse options that the method does not take. Loads the method only if there are any."""
    check_method(method)
    if not (given := list(options)):
        return
    valid = list(inspect.signature(METHODS[method].load()).parameters)[1:]
    if unknown := [name for name in given if name not in valid]:
        takes = f"Its options are: {', '.join(valid)}." if valid else "It takes none."
        raise InputError(f"Method {method!r} has no option {unknown[0]!r}. {takes}")


def allowed_for(methods: Iterable[str]) -> set[str]:
    """What misleads neither the sequential test nor any of these methods, for `diagnose`."""
    kinds = [METHODS[name].allows_for for name in methods]
    return {"heavy_tails", *(["cointegration"] if kinds else [])}.intersection(*kinds)


def rows_needed(method: str, channels: int, order: int) -> int:
    """The fewest consecutive rows that the method can fit. A useful fit takes many more."""
    kind = METHODS[check_method(method)]
    order += kind.extra_lags
    terms = 0 if kind.searches_order else order * (channels if kind.fits_every_term else 2)
    # The first `order` rows only supply lags; the constant and the error take one row each.
    return order + max(terms + 2, _FEWEST_EQUATIONS)
