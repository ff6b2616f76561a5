"""The estimators of the canonical sums, a folder for each, named as in `canonical.estimators`.

To add one:

1. Make a folder NAME whose `analysis.py` has `analyze(run, chains) -> Analysis` and imports no
   PETSc. It takes the theory from `run.model`, and fills a `CanonicalSums`: itself, or with
   `moments.fourier_sums` if it has Fourier moments of ρ(θ). `moments.conclude` makes the tables.
2. Allow NAME in the run file, in `io/runfile/schema.py`.
3. Give it chains. If those at fixed λ serve, add it to `plan.SHARING`, and have `dynamic_chain`
   and `free_chain` measure any series that it needs. If not, give it a stage in `sampling`.
4. Add it to `tests/methods/canonical/test_theories.py` and to `docs/estimators.md`.
"""
