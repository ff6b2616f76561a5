"""`spectral` on dynamic or stored links: Z_N is the reweighted mean of the Z_N[U].

    Z_N ∝ Σ_U Re Z_N[U] / w[U],      ⟨O⟩_N = Σ_U Re (O Z)_N[U] / w[U] / Σ_U Re Z_N[U] / w[U],

over the configurations of all chains, whose mixture has the weight w, in units of the field's own
at the coupling to report at: Shirts and Chodera, J. Chem. Phys. 129 (2008) 124105.

An N is resolved if its terms are well sampled, their sum is significant,
and the same holds for every smaller N, but for those that `rows_past_gaps` passes over.
With a list of couplings, `rows_beyond_a_gap` count too. `stats.resolution` has the criteria.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dos_petsc.estimates import Estimates, Table
from dos_petsc.methods.canonical.estimators.spectral import coverage
from dos_petsc.methods.canonical.estimators.spectral.expansion.coefficients import (
    LARGEST_NUMERICAL_ERROR,
)
from dos_petsc.methods.canonical.estimators.spectral.obstacles import obstacle
from dos_petsc.methods.canonical.estimators.spectral.phase_average import averaged
from dos_petsc.methods.canonical.estimators.spectral.pool import Pool
from dos_petsc.methods.canonical.estimators.spectral.spectra import Complexes, Reals
from dos_petsc.methods.canonical.sums import tail
from dos_petsc.methods.canonical.sums.terms import CanonicalSums
from dos_petsc.stats import resolution, statistics

_ROUNDING = 1e-12


class Reweighted:
    """The configurations of all chains, as one ensemble at one coupling."""

    def __init__(self, everything: Pool, coupling: float) -> None:
        self._pool = pool = everything.around(coupling)
        self._model, self._samples = pool.model, pool.samples
        self._coupling = coupling
        self._ln_density = pool.ln_density(coupling)
        self.warnings = coverage.left_out(everything, pool)
        self.is_reached = True
        """False if the coupling is not sampled, and the chains do not overlap with it."""
        if coupling not in pool.couplings:
            at_zero, _ = self._reweight(pool.ln_rho[:, :1])
            self.is_reached = bool(resolution.is_well_sampled(at_zero)[0])

    def canonical_sums(self, max_n: int) -> tuple[CanonicalSums, Table]:
        """The sums, and a table of how well those up to N = `max_n` are sampled."""
        model, weight, pool = self._model, self._samples.weight, self._pool
        average = averaged(pool.coefficients, self._samples, self._coupling)
        found = average.coefficients
        factors, ln_unit = self._reweight(found.ln_size)
        terms = factors * found.value.real
        sizes = factors * np.abs(found.value)
        unit = sizes.sum(axis=0) + np.finfo(float).tiny
        sign, effective = terms.sum(axis=0) / unit, resolution.effective_samples(sizes / unit)
        precise = pool.numerical_errors(factors) < LARGEST_NUMERICAL_ERROR
        sampled = resolution.is_well_sampled(sizes / unit) & precise
        sampled &= sampled[0] & self.is_reached

        # The error of Z_N / Z_0, in the units in which its value is the sign.
        deviations = (terms / unit - np.outer(terms[:, 0] / unit[0], sign))[:, sampled]
        error = np.full(len(sign), np.nan)
        error[sampled] = np.sqrt(np.diag(pool.covariance(deviations)))
        noise = error
        if len(pool.couplings) > 1:
            of_phases = np.full(len(sign), np.nan)
            of_phases[sampled] = self._phase_noise((factors * found.value / unit)[:, sampled])
            noise = resolution.additive_error(error, of_phases, sign, effective)
        bias = resolution.sampling_allowance(sizes / unit)
        # Only a root of det D can make Z_N negative. Otherwise a negative sum is noise.
        signs = np.where(model.is_rooted & (sign < 0), -1.0, 1.0) * found.occurs
        modulus = signs * sign
        resolved = resolution.is_significant(modulus, noise * np.hypot(1, bias))
        resolved &= resolution.exceeds_random_phases(modulus, effective)
        resolved[0] = sampled[0]
        count = int(np.logical_and.accumulate(resolved | ~found.occurs).sum())
        # Terms that average to noise may be passed over. Those of random phases alone may not.
        total_error = np.where(found.occurs, noise * np.hypot(1, bias), 1.0)
        total_error[resolution.is_significant(modulus, total_error) & ~resolved] = np.nan
        count = resolution.rows_past_gaps(count, modulus, total_error, tail.window(model))
        kept = np.arange(len(sign)) < count
        if count and model.couplings is not None and model.couplings.listed:
            kept |= resolution.rows_beyond_a_gap(modulus * resolved, total_error)
        signs[kept] = (np.sign(sign) * found.occurs)[kept]
        rows = np.flatnonzero(found.occurs & kept)
        ln_unit += np.log(unit)
        margin = resolution.SIGNIFICANCE * error
        with np.errstate(all="ignore"):
            ln_z, floor, ceiling = (
                ln_unit - ln_unit[0] + np.log(part)
                for part in (signs * sign, np.maximum(modulus - margin, 0), np.abs(sign) + margin)
            )

        traces = factors[:, rows] * found.traces.real[..., rows]
        numerators = model.condensate_columns(list(traces))
        served = dict.fromkeys(numerators, np.ones(len(sign), bool))
        for name, values in self._samples.observables.items():
            inserted, served[name] = average.inserted(name, values, factors)
            numerators[name] = inserted[:, rows]
        joint = self._ratios(ln_z, rows, terms[:, rows], list(numerators.values()))
        # The large terms that a narrow pass lacks are missing from the observables too.
        allowances = np.tile(bias, 1 + len(numerators)) * np.nan_to_num(joint.error)
        allowances[1:] += average.rounding
        # What no link affects, such as a condensate at saturation, has no other error.
        allowances += _ROUNDING * np.abs(np.nan_to_num(joint.value))
        joint = Estimates(joint.value, joint.covariance, allowances)
        joint = joint.only(
            joint.resolved & np.concatenate([served["condensate"], *served.values()])
        )
        first, *others = (
            statistics.take(joint, slice(start, start + len(sign)))
            for start in range(0, len(joint.value), len(sign))
        )
        table: Table = {"n": found.n, "ln_z": first, **dict(zip(numerators, others, strict=True))}
        listed = found.n <= max_n
        quality: Table = {
            "n": found.n[listed],
            "effective_samples": effective[listed],
            "average_sign": sign[listed],
        }
        if self._samples.action is not None:
            quality |= coverage.carrying_couplings(pool, sizes[:, listed])
        if count < listed.sum():
            cause = "too few configurations carry its sum"
            remedy = "" if sampled[count] else coverage.advice(pool, sizes[:, count])
            if not precise[count]:
                cause, remedy = "rounding errors swamp its terms", ""
            elif sampled[count] and modulus[count] < 0.5:
                cause = "its terms cancel"
            elif sampled[count] and len(pool.couplings) > 1:
                cause = "its statistical error is too large"
            later = found.n[listed & kept & (found.n > found.n[count])]
            end = f"to {later[0] - model.symmetry.step}" if len(later) else "and above"
            self.warnings.append(
                f"N = {found.n[count]} {end} are unresolved, because {cause} "
                f"({effective[count]:.0f} effective samples of {len(weight)}, average sign "
                f"{sign[count]:.2g}){remedy}"
            )
        radius = float(weight.convergence_radii().min())
        kept[0] = True  # ln Z_0 / Z_0 is known in any case
        obstacles = {
            row: obstacle(pool, sizes[:, row] / unit[row], sign[row], error[row], precise[row])
            for row in np.flatnonzero(listed & ~kept & np.append(True, kept[:-1])).tolist()
        }
        sums = CanonicalSums(table, joint.covariance, floor, ceiling, signs, radius)
        share = np.divide(noise, error, out=np.ones_like(error), where=error > 0)
        return replace(sums, obstacles=obstacles, additive_share=share), quality

    def density(self) -> Estimates:
        """ln ρ(θ) / ρ(0) at the edges, the first of which is 0, with ρ ∝ Σ_U W̄[U](θ) / w[U]."""
        terms, ln_unit = self._reweight(self._pool.ln_rho)
        total = terms.sum(axis=0)
        terms /= total
        ln_rho = ln_unit + np.log(total)
        covariance = self._pool.covariance(terms - terms[:, :1])
        covariance[0] = covariance[:, 0] = 0.0
        bias = np.sqrt(np.diag(covariance)) * resolution.sampling_allowance(terms)
        estimates = Estimates(ln_rho - ln_rho[0], covariance, bias)
        sampled = resolution.is_well_sampled(terms)
        keep = sampled & sampled[0] & resolution.is_significant(1.0, estimates.total_error)
        keep[0] = True
        return estimates.only(keep)

    def _phase_noise(self, terms: Complexes) -> Reals:
        """The error that the phases of its terms give to each column's sum, whose moduli add to 1.

        Random phases give the imaginary part as much noise as the real one, and that has no signal
        for the normalisations to act on. Terms that cancel but are real show it only in their sign.
        """
        has_phases = np.abs(terms.imag).sum(axis=0) >= -terms.real.clip(max=0).sum(axis=0)
        parts = np.where(has_phases, terms.imag, terms.real)
        return np.sqrt(np.diag(self._pool.covariance(parts - parts.sum(axis=0) * np.abs(terms))))

    def _reweight(self, ln_values: Reals) -> tuple[Reals, Reals]:
        """Values over the mixture's weight, in units of each column's largest, and those units."""
        ln_terms = ln_values - self._ln_density[:, None]
        ln_unit = ln_terms.max(axis=0)
        return np.exp(ln_terms - ln_unit), ln_unit

    def _ratios(
        self, ln_z: Reals, rows: NDArray[np.intp], terms: Reals, numerators: list[Reals]
    ) -> Estimates:
        """ln |Z_N / Z_0| and then each Σ numerator / Σ terms, stacked, with their covariance.

        `terms` and the numerators are shaped (configurations, rows). All other N are unresolved.
        """
        value = np.full((1 + len(numerators), len(ln_z)), np.nan)
        covariance = np.full((value.size, value.size), np.nan)
        if len(rows):
            total = terms.sum(axis=0)
            value[0, rows] = ln_z[rows]
            deviations = [terms / total - terms[:, :1] / total[0]]
            for mean, numerator in zip(value[1:], numerators, strict=True):
                mean[rows] = numerator.sum(axis=0) / total
                deviations.append((numerator - mean[rows] * terms) / total)
            index = np.arange(value.size).reshape(value.shape)[:, rows].ravel()
            covariance[np.ix_(index, index)] = self._pool.covariance(np.hstack(deviations))
            if self._model.is_stored:
                self._check_length(deviations[1][:, 0])
        value[0, 0] = covariance[0, 0] = 0.0
        return Estimates(value.ravel(), covariance, np.zeros(value.size))

    def _check_length(self, condensate: Reals) -> None:
        memory = statistics.autocorrelation(condensate)
        if memory.too_short:
            self.warnings.append(
                f"{memory.samples} files are few beside an autocorrelation time of "
                f"{memory.tau:.1f} files, so the errors may be too small"
            )
