"""The product of the factors' expansions, projected on triality zero.

The term w^n of a factor of charge q holds n quarks more than antiquarks. It adds q n to N, and n
to the triality t: the number of all quarks modulo 3. A centre transformation multiplies a term by
e^{2πi t / 3}, so the average over the centre keeps those with t = 0: Roberge and Weiss, Nucl.
Phys. B275 (1986) 734. The others are left out here, and so never have to cancel.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.methods.canonical.estimators.spectral.expansion.factors import Expansion, Factor

Integers = NDArray[np.int64]


class TrialitySeries(NamedTuple):
    """An expansion whose terms have these N and these trialities. Those not listed vanish."""

    n: Integers
    triality: Integers
    expansion: Expansion
    """With a derivative for each of the model's determinants."""

    def only(self, keep: NDArray[np.intp]) -> "TrialitySeries":
        ln_size, values = self.expansion
        return TrialitySeries(
            self.n[keep], self.triality[keep], Expansion(ln_size[keep], values[:, keep])
        )


def charged_terms(
    factor: Factor, half: Expansion, stride: int, sectors: int, determinants: int
) -> TrialitySeries:
    """All terms of a factor, from the `half` with n = 0, stride, 2 stride, …"""
    quarks = stride * np.arange(1 - len(half.ln_size), len(half.ln_size))
    both = Expansion(
        np.concatenate([half.ln_size[:0:-1], half.ln_size]),
        np.concatenate([half.values[:, :0:-1].conj(), half.values], axis=1),
    )
    return TrialitySeries(
        factor.charge * quarks, quarks % sectors, _widened(factor, both, determinants)
    )


def neutral_terms(factor: Factor, sectors: int, determinants: int) -> TrialitySeries:
    """A factor of charge 0, at any power: C_t = Σ_{n ≡ t} c_n, the centre's mean of f(ω) ω^{−t}.

    For heavy quarks f is close to 1 and C_{±1} is of the order of ξ. Transforming f − 1 keeps it
    precise.
    """
    turned = np.exp(factor.ln_xi + 2j * np.pi / sectors * np.arange(sectors)[:, None, None])
    ln_f = np.log1p(2 * turned.real + np.abs(turned) ** 2) @ factor.powers
    by_mass = 2 * (turned / (1 + turned) * factor.ln_xi_by_mass[:, None]).real @ factor.powers
    ln_largest = ln_f.max(axis=0)
    relative = ln_f - ln_largest
    values = np.concatenate([np.expm1(relative)[None], np.exp(relative) * by_mass])
    transformed = np.fft.fft(values, axis=1) / sectors
    transformed[0, 0] += 1
    expansion = Expansion(np.tile(ln_largest, (sectors, 1)), transformed)
    triality = np.arange(sectors)
    return TrialitySeries(0 * triality, triality, _widened(factor, expansion, determinants))


def multiply(parts: list[TrialitySeries], largest: int, sectors: int) -> TrialitySeries:
    """The terms of the product that have 0 ≤ N ≤ `largest` and triality zero, by rising N."""
    product = parts[0]
    for done, part in enumerate(parts[1:], 2):
        reach = sum(np.abs(later.n).max() for later in parts[done:])
        lowest = max(-reach, product.n.min() + part.n.min())
        highest = min(largest + reach, product.n.max() + part.n.max())
        trialities = range(sectors if done < len(parts) else 1)
        wanted = [(n, t) for n in range(lowest, highest + 1) for t in trialities]
        product = _convolve(product, part, wanted, sectors)
    keep = (product.n >= 0) & (product.n <= largest) & (product.triality == 0)
    return product.only(np.flatnonzero(keep)[np.argsort(product.n[keep])])


def _convolve(
    first: TrialitySeries, second: TrialitySeries, wanted: list[tuple[int, int]], sectors: int
) -> TrialitySeries:
    """Those of the `wanted` pairs (N, t) that occur in the product."""
    # The place of each (N, t) in `second`, with a row of −1 on either side for all other N.
    below = second.n.min() - 1
    places = np.full((second.n.max() - below + 2, sectors), -1)
    places[second.n - below, second.triality] = np.arange(len(second.n))
    labels, ln_sizes, sums = [], [], []
    for n, t in wanted:
        row = (n - first.n - below).clip(0, len(places) - 1)
        partners = places[row, (t - first.triality) % sectors]
        (i,) = np.nonzero(partners >= 0)
        if not len(i):
            continue
        ln_terms = first.expansion.ln_size[i] + second.expansion.ln_size[partners[i]]
        ln_largest = ln_terms.max(axis=0)
        shares = np.exp(ln_terms - ln_largest)
        a, b = first.expansion.values[:, i], second.expansion.values[:, partners[i]]
        total = np.einsum("dic,ic->dc", a, shares * b[0])
        total[1:] += np.einsum("dic,ic->dc", b[1:], shares * a[0])
        labels.append((n, t))
        ln_sizes.append(ln_largest)
        sums.append(total)
    numbers, trialities = np.transpose(labels)
    return TrialitySeries(
        numbers, trialities, Expansion(np.array(ln_sizes), np.stack(sums, axis=1))
    )


def _widened(factor: Factor, expansion: Expansion, determinants: int) -> Expansion:
    """With a derivative of zero by the masses that the factor does not depend on."""
    values = np.zeros((1 + determinants, *expansion.ln_size.shape), dtype=complex)
    values[[0, *(1 + place for place in factor.determinants)]] = expansion.values
    return Expansion(expansion.ln_size, values)
