"""One differentiable function: a Bermudan's price, delta and gamma over a range of curves."""

import jax
import jax.numpy as jnp

import diffprice as dp

trade = dp.BermudanSwaption.from_times(times=range(1, 11), strike=0.04, side="receiver")
model = dp.HullWhite(reversion=0.03, sigma=0.01)


def price(rate: jax.Array) -> jax.Array:
    return dp.price(trade, model, dp.Market.from_curves(dp.Curve.flat(rate)))


@jax.jit
@jax.vmap
def greeks(rate: jax.Array) -> tuple[jax.Array, ...]:
    (value, delta), (_, gamma) = jax.jvp(jax.value_and_grad(price), (rate,), (1.0,))
    return rate, value, delta, gamma


print(f"{'rate':>6} {'price':>10} {'delta':>9} {'gamma':>8}")
for row in zip(*greeks(jnp.linspace(0.02, 0.06, 9)), strict=True):
    print("{:6.2%} {:10.6f} {:9.4f} {:8.2f}".format(*row))
