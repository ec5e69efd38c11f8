"""What wrong-way risk asks of a trade, an engine and an intensity."""

from typing import Any, Protocol, runtime_checkable

from jax import Array

from diffprice.engines.base import Continuation
from diffprice.products.claim import Claim
from diffprice.runtime.checks import Numbers, Times
from diffprice.xva.values.capabilities import HoldsClaims


@runtime_checkable
class PaysOnSpots(HoldsClaims, Protocol):
    """``notional`` options on spots, with a decision on each of ``times``."""

    times: Times
    exercisable: Numbers
    notional: Numbers


@runtime_checkable
class RollsBackJointly(Protocol):
    """An engine that rolls several values back under one exercise policy."""

    def joint_values(
        self, views: Any, claim: Claim, weights: Array, dates: Array | None
    ) -> tuple[Array, list[Continuation]]: ...


@runtime_checkable
class RegressesInBundles(Protocol):
    """An engine that does so on paths, through its ``rollback``."""

    bundles: Any
    bundling: str | None

    def rollback(self, *arguments: Any, **settings: Any) -> Any: ...


def has_floor(intensity: Any) -> bool:
    """Whether its factor is a square-root one, which is affine only if uncorrelated."""
    return intensity.is_own_factor and intensity.has_floor
