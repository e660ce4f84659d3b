"""The back end for many configurations of at most two quasiparticles a side.

An element is then a sum of products of two contractions, so its sum over the gauge points is a
matrix product. Only the term in which all four quasiparticles contract with a two-body operator
costs more. The operator is written once in the bra's quasiparticles, where no rotation reaches it
and where the ket contracts with only half of its legs.

Below, Z = <β β> and Y = <β β'†>, with β the bra's quasiparticles and β' the rotated ket's.
"""

import itertools
import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from qpalgebra._algebra import Ket
from qpalgebra._elements.configurations import Config
from qpalgebra._elements.interface import Backend, Report
from qpalgebra._elements.pairs import Sweeper
from qpalgebra._elements.points import Points, Torus, Workload, rows_with_factors
from qpalgebra._elements.problem import Excitations, Problem
from qpalgebra._gaussian.circle import MAX_LOSS, REFERENCE_OVERLAP, safe_pivot
from qpalgebra._operators import real_if_exact
from qpalgebra._support import canonical
from qpalgebra._support.checks import Array

_MOST_MODES = 64  # beyond which a dense two-body operator takes over 100 MB
_MOST_STRETCH = 4.0  # a less unitary frame would cost the transformed operators digits
_SMALL_PIVOT = safe_pivot(3, MAX_LOSS / REFERENCE_OVERLAP)
_GAUGE_POINTS = 64  # that are held at a time
_BATCH_ENTRIES = 2**19


class Listing(NamedTuple):
    """Configurations by length: their ``places`` in the list, and their ``members``.

    A member is an index into ``used``; ``members[length][k]`` is the k-th from the left.
    """

    used: Array
    places: list[Array]
    members: list[Array]


def listing(configs: tuple[Config, ...], *, mirrored: bool) -> Listing:
    """The configurations of a ket, or if ``mirrored`` of a bra."""
    used = np.array(sorted(set().union(*configs)), int)
    places = [[k for k, c in enumerate(configs) if len(set(c)) == len(c) == n] for n in range(3)]
    members = []
    for length, chosen in enumerate(places):
        indices = np.array([configs[k] for k in chosen], int).reshape(len(chosen), length).T
        members.append(np.searchsorted(used, indices[::-1] if mirrored else indices))
    return Listing(used, [np.array(chosen, int) for chosen in places], members)


@attrs.frozen(eq=False)
class Quartic:
    """The antisymmetric tensor h of a two-body operator, on legs β_g β_h and two more.

    The first axis counts the pairs g < h, h slowest. The other legs are, for the bra's
    quasiparticles a and its two-quasiparticle configurations (1, 2): ``lowering[·, f, e]`` half of
    β_e β_f, ``mixed[·, f, a]`` β†_a β_f, and ``raising[·, (1, 2)]`` β†_1 β†_2.
    """

    lowering: Array = attrs.field(converter=real_if_exact)
    mixed: Array
    raising: Array

    def sum_over(self, weights: Array, z_rows: Array, y_columns: Array, members: Array) -> Array:
        """Σ weight R[d, c, (1, 2)], of which R[d, c] − R[c, d] is the term for the ket (c, d)."""
        count, used, modes = z_rows.shape
        columns, configs = y_columns.shape[2], members.shape[1]
        forward, backward = members[1] * used + members[0], members[0] * used + members[1]
        batch = min(max(_BATCH_ENTRIES // (modes * columns * configs), 1), count)
        halves = np.zeros((batch, modes, columns, configs), complex)
        total = np.zeros((columns, columns * configs), complex)
        for start in range(0, count, batch):
            points = range(start, min(start + batch, count))
            for half, point in zip(halves, points, strict=False):
                z, y = z_rows[point], y_columns[point]
                z_columns = np.ascontiguousarray(z.T).view(self.lowering.dtype)
                # One h at a time stays in the cache.
                for h in range(1, modes):
                    pairs = slice(h * (h - 1) // 2, h * (h + 1) // 2)
                    once = (self.lowering[pairs].reshape(-1, modes) @ z_columns).view(complex)
                    once = once.reshape(h, modes, used)
                    once += self.mixed[pairs]
                    twice = (z @ once).reshape(h, -1)
                    both = twice.take(forward, axis=1)
                    both -= twice.take(backward, axis=1)
                    both += self.raising[pairs]
                    np.matmul(y[:h].T, both, out=half[h])
            last = (weights[points, None, None] * y_columns[points]).reshape(-1, columns)
            total += last.T @ halves[: len(points)].reshape(len(last), -1)
        return total.reshape(columns, columns, configs)


@attrs.frozen(eq=False)
class PairOperator:
    """An even operator by its coefficients on the pairs μ < ν of ``Monomials``' indices.

    ``coupling[(μ, ν), (κ, λ)]`` is the sparse antisymmetric tensor of its two-body part.
    """

    constant: complex
    pairs: Array
    coupling: Any
    quartic: Quartic | None = None


def pair_operator(operator: Any, legs: Array, bras: Listing, kets: Listing) -> PairOperator:
    """``legs`` expresses the operators that ``Monomials`` indexes in the bra's β and β†."""
    from scipy import sparse

    modes, size = operator.modes, 2 * operator.modes
    upper = np.triu_indices(size, 1)
    place = np.zeros((size, size), int)
    place[upper] = np.arange(len(upper[0]))
    strings, values = (
        {n: array[..., operator.degrees == n] for n in (0, 2, 4)}
        for array in (operator.strings, operator.values)
    )
    pairs = np.zeros(len(upper[0]), complex)
    pairs[place[strings[2][0], strings[2][1]]] = values[2]
    # Of the six pairs of legs in order, the partner of each is its mirror image in the list.
    rows = np.array([place[i, j] for i, j in itertools.combinations(strings[4], 2)])
    entries = real_if_exact(np.outer([1, -1, 1, 1, -1, 1], values[4]))
    shape = (len(pairs),) * 2
    coupling = sparse.csr_array((entries.ravel(), (rows.ravel(), rows[::-1].ravel())), shape)
    plain = PairOperator(complex(values[0].sum()), pairs, coupling)
    if not (coupling.nnz and len(bras.places[2]) and len(kets.places[2])):
        return plain

    lower, upper_legs = legs[:, :modes], legs[:, modes + bras.used]
    blocks = []
    for h in range(1, modes):
        left, right = lower[upper[0]], lower[upper[1]]
        wedges = left[:, :h] * right[:, h, None] - right[:, :h] * left[:, h, None]
        tensor = _antisymmetric((coupling @ wedges).T, size)
        from_lower = -lower.T @ tensor
        raising = (upper_legs.T @ tensor @ upper_legs)[:, *bras.members[2]]
        blocks.append((from_lower @ lower / 2, from_lower @ upper_legs, raising))
    lowering, mixed, raising = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    return attrs.evolve(plain, quartic=Quartic(lowering, mixed + 0j, raising + 0j))


def _antisymmetric(pairs: Array, size: int) -> Array:
    """The antisymmetric matrices with these rows as their upper triangles."""
    i, j = np.triu_indices(size, 1)
    matrices = np.zeros((len(pairs), size, size), pairs.dtype)
    matrices[:, i, j], matrices[:, j, i] = pairs, -pairs
    return matrices


def bra_legs(bra: Ket) -> Array:
    """Each of c†, then c, in terms of the β and β† of this ket's adjoint."""
    frame = bra.dag()._quasiparticles()
    return real_if_exact(np.roll(canonical.inverse(frame), bra.space.modes, axis=0))


@attrs.frozen(eq=False)
class _Block:
    """The norm and ``operators`` between excitations of two vacua of equal number parity."""

    bra: Ket
    ket: Ket
    bras: Listing
    kets: Listing
    shape: tuple[int, int, int]
    operators: list[PairOperator]

    @staticmethod
    def of(bra: Excitations, ket: Excitations, operators: tuple[Any, ...]) -> "_Block":
        bras, kets = (
            listing(bra.from_vacuum, mirrored=True),
            listing(ket.from_vacuum, mirrored=False),
        )
        legs = bra_legs(bra.state)
        tables = [pair_operator(c.monomials, legs, bras, kets) for c in operators]
        shape = len(tables) + 1, len(bra.configs), len(ket.configs)
        return _Block(bra.state.vacuum, ket.state.vacuum, bras, kets, shape, tables)

    def add(self, sums: Array, torus: Torus) -> Array:
        """Add the torus to ``sums``, and return the moduli for each output."""
        modes, moduli = self.ket.space.modes, np.zeros(self.shape[0])
        sweeper = Sweeper(modes, np.array(np.triu_indices(2 * modes, 1)))
        sweeper.set_bra(self.bra.form)
        sweeper.set_ket(torus.moved(self.ket.form))
        bra_rows = np.roll(self.bra.dag()._quasiparticles()[:modes], modes, axis=1)
        ket_rows = torus.moved_rows(self.ket._quasiparticles()[modes + self.kets.used])
        legs = bra_legs(self.bra)
        for turn, factors in zip(torus.turns, torus.weights.T, strict=True):
            out = np.zeros(self.shape, complex)
            for part in torus.parts(_GAUGE_POINTS):
                shares, pairs, phases = sweeper.terms(turn, part, _SMALL_PIVOT)
                turned = np.roll(rows_with_factors(ket_rows, phases[:, None]), modes, axis=2)
                rows = np.concatenate([np.tile(bra_rows, (len(shares), 1, 1)), turned], axis=1)
                contractions = _antisymmetric(pairs, 2 * modes) + np.eye(2 * modes, k=-modes)
                sizes = self._add(out, shares, rows @ contractions @ rows.swapaxes(1, 2), legs)
                moduli += np.abs(factors).max() * np.array(sizes)
            for total, factor in zip(sums, factors, strict=True):
                total += factor * out
        return moduli

    def _add(self, out: Array, weights: Array, contractions: Array, legs: Array) -> list[float]:
        """Add the terms with these ``contractions`` among all the β and the β'† in use.

        Where pivots were shifted, nothing else belongs to the true bra: so the rest is derived.
        """
        modes, used = len(legs) // 2, self.bras.used
        z, y = contractions[:, :modes, :modes], contractions[:, :modes, modes:]
        chosen = np.r_[used, modes : contractions.shape[1]]
        pairs = contractions[:, chosen[:, None], chosen]
        self._add_products(out[0], weights, pairs / 2, pairs, 1.0, pairs)
        largest = np.abs(pairs).max(axis=(1, 2), initial=1)
        sizes = [np.abs(weights) @ largest**2]
        if not self.operators:
            return sizes
        lower, upper = legs[:, :modes], legs[:, modes:]
        triangle = np.triu_indices(2 * modes, 1)
        densities = (lower @ z @ lower.T + lower @ upper.T)[:, *triangle]
        reaches = np.concatenate([z[:, used], -y.swapaxes(1, 2)], axis=1) @ lower.T
        reaches[:, : len(used)] += upper.T[used]
        for matrix, operator in zip(out[1:], self.operators, strict=True):
            field = (operator.coupling @ densities.T).T
            mean = operator.constant + (densities * (operator.pairs + field / 2)).sum(axis=1)
            field = _antisymmetric(operator.pairs + field, 2 * modes)
            share = mean[:, None, None] / 2 * pairs
            linked = share - reaches @ field @ reaches.swapaxes(1, 2)
            self._add_products(matrix, weights, linked, pairs, mean, linked + share)
            sizes.append(
                np.abs(weights)
                @ (np.abs(mean) + largest * np.abs(linked).max(axis=(1, 2), initial=0))
            )
            if operator.quartic is not None:
                terms = operator.quartic.sum_over(weights, z[:, used], y, self.bras.members[2])
                c, d = self.kets.members[2]
                matrix[self._block(2, 2)] += (terms[d, c] - terms[c, d]).T
        return sizes

    def _block(self, bra_length: int, ket_length: int) -> tuple[Array, ...]:
        return np.ix_(self.bras.places[bra_length], self.kets.places[ket_length])

    def _add_products(
        self, out: Array, weights: Array, linked: Array, pairs: Array, none: Any, two: Array
    ) -> None:
        """Add the weighted elements of no, two and four quasiparticles.

        ``none`` and ``two`` hold the first two kinds for each term. Those of four are the three
        pairings of ``linked`` × ``pairs``, in both orders.
        """
        split = len(self.bras.used)
        (a, b), (c, d) = self.bras.members[2], split + self.kets.members[2]
        two = np.tensordot(weights, two, 1)
        out[self._block(0, 0)] += (weights * none).sum()
        out[self._block(1, 1)] += two[self.bras.members[1].T, split + self.kets.members[1]]
        out[self._block(2, 0)] += two[a, b, None]
        out[self._block(0, 2)] += two[c, d]
        if not (len(a) and len(c)):
            return
        linked = weights[:, None, None] * linked
        first, second = np.concatenate([linked, pairs]), np.concatenate([pairs, linked])
        four = first[:, a, b].T @ second[:, c, d]
        across = [m[:, :split, split:].reshape(len(m), -1) for m in (first, second)]
        crossed, width = across[0].T @ across[1], pairs.shape[1] - split
        a, b, c, d = a[:, None] * width, b[:, None] * width, c - split, d - split
        out[self._block(2, 2)] += four + crossed[a + d, b + c] - crossed[a + c, b + d]


class Doubles(Backend):
    """Even operators, between vacua of equal number parity with nearly unitary frames."""

    name = "doubles"

    def __init__(self, problem: Problem, workload: Workload) -> None:
        super().__init__(problem, workload)
        self._blocks = [
            (_Block.of(bra, ket, problem.operators), rows, columns)
            for bra, ket, rows, columns in problem.blocks()
        ]

    @staticmethod
    def cost(problem: Problem, workload: Workload) -> float:
        members, modes = problem.bras + problem.kets, problem.modes
        if not (
            problem.even
            and modes <= _MOST_MODES
            and all(member.longest <= 2 for member in members)
            and len({member.state.form.parity for member in members}) == 1
            and all(member.state._stretch <= _MOST_STRETCH for member in members)
        ):
            return math.inf
        outputs, quartics, time = problem.shape[0], problem.quartics, 0.0
        for bra, ket, _, _ in problem.blocks():
            left, right = len(bra.used), len(ket.used)
            time += outputs * (1e-5 + 1.5e-8 * modes**3 + 3e-4 / workload.gauge)
            if bra.longest == ket.longest == 2:
                steps = modes**2 + modes * left + right * left * (1 + right / modes)
                time += quartics * (1.5e-5 * modes + 1.5e-10 * modes**2 * left * steps)
                time += outputs * (left * right) ** 2 * (1e-9 + 1e-8 / workload.gauge)
        return time

    def _add(self, values: Array, points: Points, threads: int, report: Report) -> Array:
        moduli, done = np.zeros(self.shape), 0
        for torus in points.tori(self.modes):
            for block, rows, columns in self._blocks:
                sizes = block.add(values[:, :, rows, columns], torus)
                moduli[:, rows, columns] += sizes[:, None, None]
                done += torus.size
                report(done / (points.size * len(self._blocks)))
        return moduli
