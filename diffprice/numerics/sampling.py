"""Standard normals for paths: pseudo-random, antithetic or Sobol, one date at a time."""

import math
from functools import cache, reduce
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int
from numpy.typing import NDArray

from diffprice.errors import InputError

METHODS = ("sobol", "antithetic", "random")
SOBOL_DIMENSIONS = 21_201


class Sampler(eqx.Module):
    """A seeded source of normals. Different ``stream`` numbers are independent of each other.

    Antithetic paths mirror the first half in the second. Sobol points are scrambled by the seed
    and laid out by a Brownian bridge; they are most even when they number a power of two.
    """

    seed: int | Array = 0
    method: str = eqx.field(static=True, default="random")

    def draw(
        self, index: ArrayLike, noises: int, paths: int, stream: ArrayLike = 0
    ) -> Float[Array, "noise path"]:
        """The normals of one date. Sobol dates depend on each other, so they need `start`."""
        if self.method == "sobol":
            raise InputError("Sobol normals come in sequence: use Sampler.start or .normals.")
        key = jax.random.fold_in(self.key(stream), index)
        if self.method == "random":
            return jax.random.normal(key, (noises, paths))
        half = jax.random.normal(key, (noises, 1, (paths + 1) // 2))
        # Without the barrier XLA would draw each normal twice.
        mirrored = lax.optimization_barrier(half) * np.array([[1.0], [-1.0]])
        return mirrored.reshape(noises, -1)[:, :paths]

    def start(
        self, dates: int, noises: int, paths: int, stream: ArrayLike = 0, used: Array | None = None
    ) -> "Normals":
        """A sequence to carry through a scan over the dates.

        If only the first ``used`` dates are drawn, they get the normals of a sequence that long.
        """
        self.require_dimensions(dates * noises)
        bridge = None
        if self.method == "sobol":
            bridge = Bridge.over(dates, dates if used is None else used)
        held = jnp.zeros((0 if bridge is None else bridge.nodes.shape[1], noises, paths))
        return Normals(self, bridge, jnp.asarray(stream), jnp.zeros((), int), held)

    def normals(
        self, dates: int, noises: int, paths: int, stream: ArrayLike = 0
    ) -> Float[Array, "date noise path"]:
        """Every date's normals at once."""
        sequence = self.start(dates, noises, paths, stream)
        return lax.scan(lambda sequence, _: sequence.advance(), sequence, length=dates)[1]

    def batch_means(
        self, values: Float[Array, "*rest path"], batches: int
    ) -> Float[Array, "*rest batch"]:
        """Means whose spread gives a standard error, which for Sobol points errs on the high side.

        Twice ``batches`` must divide the number of paths.
        """
        halves = 2 if self.method == "antithetic" else 1
        return values.reshape(*values.shape[:-1], halves, batches, -1).mean(axis=(-3, -1))

    def require_dimensions(self, dimensions: int) -> None:
        if self.method == "sobol" and dimensions > SOBOL_DIMENSIONS:
            raise InputError(
                f"Sobol points have {SOBOL_DIMENSIONS:,} dimensions, and these paths need "
                f'{dimensions:,}: use fewer dates, or sampling="antithetic".'
            )

    def key(self, stream: ArrayLike) -> Array:
        return jax.random.fold_in(jax.random.key(self.seed), stream)


class Bridge(eqx.Module):
    """Each date's normal as Σ weights · ξ[nodes] over levels, and the range of them that is new.

    ξ[0] sets the sum over all dates, and each later ξ splits a stretch of dates in two.
    """

    nodes: Int[Array, "*date level"]
    weights: Float[Array, "*date level"]
    fresh: Int[Array, "*date 2"]

    @classmethod
    def over(cls, dates: int, used: ArrayLike) -> "Bridge":
        """The bridge over the first ``used`` of ``dates``. Its rows for the others mean nothing."""
        if dates == 1:
            return cls(jnp.zeros((1, 1), int), jnp.ones((1, 1)), jnp.array([[0, 1]]))
        date, count = jnp.arange(dates), jnp.maximum(used, 1)

        def halve(stretch: tuple[Array, Array], first_node: Array) -> tuple[tuple, tuple]:
            low, high = stretch
            middle = (low + high) // 2
            splits, is_left = high - low > 1, date < middle
            is_fresh = splits & (date == low)
            own, both = jnp.where(is_left, middle - low, high - middle), high - low
            weight = jnp.where(is_left, 1, -1) * jnp.sqrt((both - own) / (own * both))
            halves = jnp.where(is_left, low, middle), jnp.where(is_left, middle, high)
            return halves, (first_node + jnp.cumsum(is_fresh) - 1, weight, is_fresh, splits)

        whole = jnp.zeros(dates, int), jnp.full(dates, count, int)
        _, below = lax.scan(halve, whole, 2 ** jnp.arange((dates - 1).bit_length()))
        top = whole[0], jnp.full(dates, count**-0.5), date == 0, date >= 0
        nodes, weights, is_fresh, splits = (
            jnp.vstack(rows).T for rows in zip(top, below, strict=True)
        )
        depth = splits.sum(axis=1)
        return cls(nodes, weights, jnp.stack([depth - is_fresh.sum(axis=1), depth], axis=1))


class Normals(eqx.Module):
    """A place in a sequence of dates. A bridge holds one draw a level, never the whole path."""

    sampler: Sampler
    bridge: Bridge | None
    stream: Array
    date: Array
    held: Float[Array, "level noise path"]

    def advance(self) -> tuple["Normals", Float[Array, "noise path"]]:
        """The rest of the sequence, and this date's normals."""
        held = self.held
        if self.bridge is not None:
            dates = len(self.bridge.nodes)
            row = jax.tree.map(lambda table: table[self.date], self.bridge)

            def redraw(level: Array, held: Array) -> Array:
                # Fused with the update, the draws would not be vectorised.
                fresh = lax.optimization_barrier(self._sobol(row.nodes[level], dates))
                return held.at[level].set(fresh)

            held = lax.fori_loop(row.fresh[0], row.fresh[1], redraw, held)
            normals = reduce(jnp.add, (row.weights[k] * held[k] for k in range(len(held))))
        else:
            normals = self.sampler.draw(self.date, held.shape[1], held.shape[2], self.stream)
        return Normals(self.sampler, self.bridge, self.stream, self.date + 1, held), normals

    def _sobol(self, node: Array, dates: int) -> Float[Array, "noise path"]:
        _, noises, paths = self.held.shape
        bits = max((paths - 1).bit_length(), 1)
        table = _directions(dates * noises, bits).reshape(dates, noises, bits)
        directions = jnp.asarray(table)[node]
        index = jnp.arange(paths, dtype=jnp.uint32)
        digits = reduce(
            jnp.bitwise_xor, (directions[:, bit, None] * (index >> bit & 1) for bit in range(bits))
        )
        key = jax.random.fold_in(self.sampler.key(self.stream), node)
        salts = jax.random.bits(key, (2, noises, 1), jnp.uint32)
        uniform = (_reversed(_scrambled(digits, *salts)) + 0.5) / 2**32
        return math.sqrt(2) * lax.erf_inv(2 * uniform - 1)


def resample(
    weight: Float[Array, " path"], interest: Float[Array, " path"]
) -> tuple[Int[Array, " path"], Float[Array, " path"]]:
    """Paths drawn half by ``weight`` and half by it times ``interest``, in order.

    Also gives the number of copies that each path drawn could expect.
    """
    favoured = weight * (interest + 1e-12)
    chance = (weight / weight.sum() + favoured / favoured.sum()) / 2
    # Systematic sampling: each path takes the draws up to its cumulative chance.
    ends = jnp.round(weight.size * jnp.cumsum(chance)[:-1]).astype(jnp.int32)
    chosen = jnp.cumsum(jnp.zeros(weight.size, jnp.int32).at[ends].add(1, mode="drop"))
    return chosen, weight.size * chance[chosen]


@cache
def _directions(dimensions: int, bits: int) -> NDArray[np.uint32]:
    """Generators of the first 2^bits Sobol points, with the leading digit in the lowest bit."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, scramble=False)
    points = [engine.fast_forward(2**bit - engine.num_generated).random(1) for bit in range(bits)]
    return _reversed((np.concatenate(points).T * 2**32).astype(np.uint32))


def _scrambled(digits: Array, offset: Array, multiplier: Array) -> Array:
    """Owen's nested scrambling by a hash in which each bit depends on lower ones only."""
    digits = (digits + offset) * (multiplier | 1)
    for even in (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6):
        digits ^= digits * np.uint32(even)
    return digits


def _reversed(words: Any) -> Any:
    """32-bit words with their bits in the opposite order."""
    masks = (0x55555555, 0x33333333, 0x0F0F0F0F, 0x00FF00FF, 0x0000FFFF)
    for power, mask in enumerate(masks):
        words = (words >> 2**power & mask) | (words & mask) << 2**power
    return words
