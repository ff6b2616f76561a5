"""The grand canonical method at one real μ: Gattringer, Mandl and Törek, arXiv:1912.05040.

1. Write det D = det K, with K = A + iB, A and B Hermitian, and A positive (`positivity`).
2. Then det K = det(K K†) / det K† ∝ det(K K†) ∫ Dφ exp(−φ†Aφ + i φ†Bφ), with φ bosonic.
3. Each power of each determinant has its own φ, and its K at its charge × μ (`pseudofermions`).
4. With S = Σ φ†Aφ and X = Σ φ†Bφ, all that is complex in the weight is the factor e^{iX}.
5. The rest, e^{−S_G − S} Π det(K K†)^p, is positive. The density of X under it is the even ρ(x).
6. Chains keep X in one interval, with an extra weight e^{λX} (`plan`, `sampler`, `sampling`).
7. Their means of X, and two identities for d ln ρ / dx (`slopes`), give ρ over many decades.
8. ⟨e^{iX}⟩ = ∫ρ cos x / ∫ρ, and ⟨O⟩ = ⟨O e^{iX}⟩ / ⟨e^{iX}⟩, are integrals over x (`analysis`).

The paper's formulas have a single φ, and K = D, whose phase is tiny even at μ = 0. The default here
is the even-odd K, or for Wilson quarks the paired one, for which B vanishes at μ = 0.
"""
