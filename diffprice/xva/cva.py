"""The credit valuation adjustment, as one differentiable number."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffprice.engines.base import Engine
from diffprice.errors import InputError
from diffprice.market.credit import Credit
from diffprice.market.market import Market
from diffprice.models.base import Calibrated, Model
from diffprice.models.intensity import Intensity
from diffprice.xva.collateral import Collateral
from diffprice.xva.density import Exact
from diffprice.xva.job import Inputs, Job, Request
from diffprice.xva.steps import exposures
from diffprice.xva.world import World


def cva(
    trades: Any,
    model: Model | Calibrated,
    market: Market,
    credit: Credit,
    *,
    engine: Engine | None = None,
    dates: Any = None,
    collateral: Collateral | None = None,
    intensity: Intensity | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> Array:
    """CVA = (1 − recovery) ∫ E[D(t) · max(V(t), 0) dPD(t)] on a netting set, as a positive amount.

    It works under ``jit``, ``grad`` and ``hessian``, and a fit is refitted to ``market``. One trade
    is valued without noise where that is possible, unless ``paths`` or ``seed`` asks for paths.
    The other arguments are those of `exposure`.
    """
    if credit is None:
        raise InputError("credit must be like dp.Credit.flat(hazard=0.02, recovery=0.4).")
    inputs = Inputs(model, market, credit, intensity=intensity)
    request = Request.of(trades, inputs, engine, dates, collateral, paths, seed)
    exact = Exact.of(request)
    value = 0.0 if exact is None else exact_cva(exact, inputs)
    if exact is None or intensity is not None:
        value += simulated_cva(request.job, inputs, np.arange(request.blocks), exact is not None)
    inputs.require_finite(value)
    return jnp.asarray(value)


@jax.jit
def exact_cva(exact: Exact, inputs: Inputs) -> Array:
    return exact(inputs)["cva"]


@partial(jax.jit, static_argnames="only_wrong_way")
def simulated_cva(job: Job, inputs: Inputs, blocks: Array, only_wrong_way: bool) -> Array:
    """The mean loss over ``blocks``, or the part of it that is due to wrong-way risk."""
    world = World.of(job, inputs, is_real=False)

    # A gradient keeps one block's intermediates at a time.
    @jax.checkpoint
    def loss(block: Array) -> Array:
        paths = world.source(block)
        exposure = exposures(world.uncovered(world.values(paths, with_exact=False)))
        rates = world.path_loss_rates(block, paths, only_wrong_way)
        return jnp.sum(jnp.mean(rates * world.discounts(paths) * exposure, axis=1))

    return lax.map(loss, blocks).mean()
