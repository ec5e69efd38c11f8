"""A calibrated model, with what it takes to refit it and to judge it."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array
from jaxtyping import Float

from diffprice.calibration.following import follow_coterminals
from diffprice.calibration.instruments import Basket
from diffprice.calibration.outcome import Outcome
from diffprice.calibration.parameters import Space
from diffprice.calibration.reporting import FitReport
from diffprice.calibration.solver import Fitting
from diffprice.errors import CalibrationWarning, InputError, SolveError
from diffprice.market.market import Market
from diffprice.market.solved import SolvedMarket
from diffprice.models.base import Calibrated, StagedModel
from diffprice.models.short_rate import ShortRate
from diffprice.runtime import checks
from diffprice.runtime.records import Record
from diffprice.runtime.result import Result
from diffprice.runtime.table import Table

if TYPE_CHECKING:
    import pandas as pd


class Fit(Record, Calibrated, Result):
    """What `calibrate` gives. Pass it wherever a model goes, and it follows the market given there.

    Attributes:
        model: The fitted `HullWhite` or `G2`.
        given: The model as stated, or the fit whose sigma this one scales.
        basket: The options that it was fitted to.
        space: The free parameters of a best fit, or None for the exact Hull-White fit.
    """

    model: ShortRate
    given: "ShortRate | Fit"
    basket: Basket
    space: Space | None
    outcome: Outcome

    def __repr__(self) -> str:
        return f"Fit({'traced' if checks.is_traced(self) else self.describe()})"

    @property
    def residuals_bp(self) -> Float[Array, " option"]:
        """Model less market, in basis points of normal vol; zero once expired."""
        return checks.on_device(self.outcome.residuals_bp)

    @property
    def rmse_bp(self) -> Array:
        """The root of the weighted mean square of `residuals_bp`."""
        return checks.on_device(self.outcome.rmse_bp)

    @property
    def status(self) -> Array:
        """0 for a fit, 1 for the nearest fit to unreachable quotes, 2 for a failure."""
        return checks.on_device(self._report().status)

    @property
    def unreachable(self) -> list[str]:
        """The instruments that would need a negative forward variance."""
        return self._report().unreachable

    @property
    def active_bounds(self) -> dict[str, float]:
        """The parameters that rest on a bound, and their values."""
        return self._report().active_bounds

    @property
    def undetermined(self) -> list[str]:
        """The parameters that could change a great deal, with hardly a change in any vol."""
        return self._report().undetermined

    def staged(self, market: SolvedMarket) -> StagedModel:
        if staged := market.kept(self):
            return staged
        instruments = self.basket.resolve(market.market)
        fitting = Fitting(self.given.staged(market), instruments, self.space, market)
        return fitting.solve(self.outcome.values)

    def basket_follower(self, trade: Any, market: Market) -> tuple[Any, Callable[[Any], "Fit"]]:
        is_own, basket_for = follow_coterminals(self.basket, trade, market)

        def fit_for(variant: Any) -> "Fit":
            basket, space, outcome = basket_for(variant), self.space, self.outcome
            count = basket.expiry.size
            if space is not None and space.steps is not None and len(space.steps) != count - 1:
                # Another strike has made a right worth using, or useless.
                space = Space.of(self._report().given, tuple(range(count - 1)), {})
                outcome = outcome.having(values=space.vector(self.model))
            return self.having(basket=basket, space=space, outcome=outcome)

        return is_own, fit_for

    def reassessed(self, market: Market) -> "Fit":
        """This fit on another market, with its residuals there. It warns and raises as it did."""
        return self.updated(self.staged(SolvedMarket.of(market))).vetted(market)

    def updated(self, staged: StagedModel) -> "Fit":
        """This fit as `staged` found it on some market."""
        assert staged.given is not None
        given = self.given.updated(staged.given) if isinstance(self.given, Fit) else self.given
        return self.having(model=staged.model, given=given, outcome=staged.outcome)

    def vetted(self, market: Market) -> "Fit":
        """This fit, after raising if it failed and warning of its faults, unless it is traced."""
        if checks.is_traced(self):
            return self.having(model=checks.on_device(self.model))
        if isinstance(self.given, Fit) and not _is_finite(self.given.model):
            self.given.vetted(market)
        if not _is_finite(self.model):
            raise self._failure(market)
        for caution in self.warnings():
            warnings.warn(caution, CalibrationWarning, stacklevel=3)
        return self.having(model=checks.on_device(self.model))

    def check(self, market: Market) -> None:
        if not _is_finite((fit := self.updated(self.staged(SolvedMarket.of(market)))).model):
            fit.vetted(market)

    def cautions(self, staged: StagedModel) -> list[str]:
        return self.updated(staged).warnings()

    def describe(self) -> str:
        """One line that says what was fitted to what."""
        return self._report().description()

    def warnings(self) -> list[str]:
        """What a user of this fit should know. `calibrate` issues each as a warning."""
        return self._report().cautions()

    def to_frame(self) -> "pd.DataFrame":
        """A row for each instrument, with market and model vols."""
        return self.tables()["Instruments"]

    def tables(self) -> "dict[str, pd.DataFrame]":
        return self._report().tables()

    def plain_tables(self) -> dict[str, Table]:
        return self._report().plain_tables()

    def to_dict(self) -> dict[str, Any]:
        return self._report().as_dict()

    def _report(self) -> FitReport:
        earlier = self.given._report() if isinstance(self.given, Fit) else None
        given = self.given.model if isinstance(self.given, Fit) else self.given
        return FitReport(self.model, given, earlier, self.basket, self.space, self.outcome)

    def _failure(self, market: Market) -> Exception:
        """The error that says why this fit to ``market`` has no answer."""
        market.check()
        basket, quotes = self.basket, self.outcome.quotes
        if not quotes.is_live.any():
            return InputError(f"every {basket.noun} of this fit has expired: calibrate again.")
        for row in np.flatnonzero(~np.isfinite(quotes.vol))[:1]:
            return InputError(
                f"the {self.outcome.vol_type} vol {quotes.quote[row]:.4g} gives no price for the "
                f"{basket.noun} {basket.labels(quotes)[row]}, whose forward is "
                f"{quotes.forward[row]:.3%} and strike {quotes.strike[row]:.3%}. A vol must be "
                "positive, and a lognormal one needs both rates above minus its shift: use normal "
                "vols, a larger shift or another strike."
            )
        return SolveError(
            f"no fit to the {basket.noun}s was found: check the vols and their type, and the "
            "parameters that were given; or try other bounds, more starts or another seed."
        )


def _is_finite(model: ShortRate) -> bool:
    return bool(np.isfinite(model.vector()).all())
