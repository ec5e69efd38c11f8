"""The stochastic grid: where each step's regression is sampled."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from diffprice.engines.monte_carlo.base import FITTING, PRICING, MonteCarlo, Move
from diffprice.models.base import GaussianDynamics
from diffprice.models.simulation import States, Step, path_steps
from diffprice.numerics.regression import combine
from diffprice.numerics.special import cholesky
from diffprice.products.claim import Claim

_SPREAD = 1.5


class Sites(eqx.Module):
    """For each step, where the step before it ended, and the log of its regression weight.

    The weight is the discount, times a likelihood ratio where the sites are ``spread`` out.

    SGBM regresses one step at a time, so it needs the law of each step and not whole paths. A
    Gaussian state's law is known on every date, and its steps start from ``redrawn`` points. Those
    take only the leading Sobol dimensions, which are far more even than a path's later ones, and
    are spread wider than the law: a polynomial's moments are set in the tails, and a thin sample
    there biases the price.
    """

    previous_ends: Float[Array, "*date factor path"]
    log_weight: Float[Array, "*date path"]
    redrawn: Float[Array, "*date factor path"] | None = None

    @property
    def spread(self) -> float:
        return 1.0 if self.redrawn is None else _SPREAD

    @property
    def starts(self) -> Array:
        return self.previous_ends if self.redrawn is None else self.redrawn

    @classmethod
    def draw(cls, engine: MonteCarlo, dynamics: Any, dates: Claim) -> tuple["Sites", States]:
        """The sites, and the ends of the last step."""
        assert engine.paths is not None
        paths, factors = engine.paths, dynamics.factors
        if not isinstance(dynamics, GaussianDynamics):

            def record(carry: None, inputs: None, move: Move) -> tuple[None, Sites]:
                return None, cls(move.before, move.log_discount)

            last, _, sites = engine.walk(dynamics, dates, paths, FITTING, record)
            return sites, last

        def redraw(ends: States, date: tuple[Step, Array, Array]) -> tuple[States, Sites]:
            step, root, index = date
            _, normals = engine.sampler.start(1, 2 * factors, paths, PRICING + 1 + index).advance()
            # The first step starts exactly at the origin, so that its sites share one bundle.
            for_step, for_start = normals[:factors], normals[factors:] * (index > 0)
            starts = combine(root, _SPREAD * for_start)
            later, log_discount = step(starts, _SPREAD * for_step)
            log_ratio = (1 - _SPREAD**2) / 2 * sum(row**2 for row in (*for_step, *for_start))
            return later, cls(ends, log_discount + log_ratio, starts)

        steps = path_steps(dynamics, dates.starts, dates.times, "forward")
        roots = cholesky(jax.vmap(dynamics.covariance)(dates.starts))
        indices = jnp.arange(dates.times.size)
        last, sites = jax.lax.scan(redraw, jnp.zeros((factors, paths)), (steps, roots, indices))
        return sites, last
