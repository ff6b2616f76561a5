"""`spectral` on dynamic links: Z_N is the reweighted mean of the configurations' Z_N[U].

An N is resolved if its terms are well sampled, their sum is significant, and the same holds for
every smaller N. `stats.resolution` has the criteria.
"""

import numpy as np

from dos_petsc.estimates import Estimates, Table
from dos_petsc.io.runfile import Run
from dos_petsc.methods.canonical import plan as canonical_plan
from dos_petsc.methods.canonical.estimators.spectral.polynomial import (
    Reals,
    coefficients,
    ln_determinants,
    rounding_errors,
)
from dos_petsc.methods.canonical.estimators.spectral.samples import SpectralSamples
from dos_petsc.methods.canonical.estimators.spectral.weights import (
    CENTRE,
    ln_chain_weights,
    ln_symmetric_determinants,
)
from dos_petsc.methods.canonical.sums.tables import CanonicalSums
from dos_petsc.stats import resolution, reweighting, statistics

_STEP = 3


class Reweighted:
    """The configurations of all chains, as one ensemble."""

    def __init__(self, run: Run, samples: SpectralSamples) -> None:
        self._run, self._samples, self._flavors = run, samples, run.fermions.flavors
        ln_weights = ln_chain_weights(samples.spectra, self._flavors, samples.windows)
        self._mixture = reweighting.Mixture(ln_weights, samples.counts)
        self.warnings: list[str] = []
        kept = self._mixture.overlapping()
        if not kept.all():
            self._samples = samples.only(kept)
            ln_weights = ln_weights[np.ix_(np.repeat(kept, samples.counts), kept)]
            self._mixture = reweighting.Mixture(ln_weights, self._samples.counts)
            self.warnings.append(
                f"{(~kept).sum()} of {len(kept)} chains overlap too little with the first and are "
                "left out; use more canonical.intervals or canonical.measurements"
            )
        if run.gauge.field == "files":
            self._check_sector()

    def canonical_sums(self) -> tuple[CanonicalSums, Table]:
        """The sums for every allowed N, and the table of how well each is sampled."""
        run, spectra = self._run, self._samples.spectra
        ln_size, value, by_mass = coefficients(spectra, self._flavors, _STEP)
        factors, ln_unit = self._reweight(ln_size)
        terms = factors * value.real
        sizes = factors * np.abs(value)
        unit = sizes.sum(axis=0) + np.finfo(float).tiny
        sign, effective = terms.sum(axis=0) / unit, resolution.effective_samples(sizes / unit)
        rounding = rounding_errors(spectra.rows(slice(4)), self._flavors, _STEP)
        sampled = resolution.is_well_sampled(sizes / unit) & (rounding < 1e-6)
        sampled &= sampled[0]

        # The error of Z_N / Z_0, in the units in which its value is the sign.
        deviations = (terms / unit - np.outer(terms[:, 0] / unit[0], sign))[:, sampled]
        error = np.full(len(sign), np.nan)
        error[sampled] = np.sqrt(np.diag(self._mixture.covariance(deviations)))
        bias = resolution.sampling_allowance(sizes / unit)
        resolved = resolution.is_significant(sign, error * np.hypot(1, bias))
        resolved &= resolution.exceeds_random_phases(sign, effective)
        resolved[0] = sampled[0]
        count = int(np.logical_and.accumulate(resolved).sum())
        ln_unit += np.log(unit)
        margin = resolution.SIGNIFICANCE * error
        with np.errstate(all="ignore"):
            ln_z, floor, ceiling = (
                ln_unit - ln_unit[0] + np.log(part)
                for part in (sign, np.maximum(sign - margin, 0), np.abs(sign) + margin)
            )

        numerators = {"condensate": -(factors * by_mass.real)[:, :count] / run.lattice.volume}
        numerators["condensate"][:, len(sign) - 1 :] = 0.0  # a full lattice does not feel the mass
        for name, values in self._samples.observables.items():
            numerators[name] = terms[:, :count] * values[:, None]
        joint = self._ratios(ln_z, terms[:, :count], list(numerators.values()))
        # The large terms that a narrow pass lacks are missing from the observables too.
        allowances = np.tile(bias, 1 + len(numerators)) * np.nan_to_num(joint.error)
        joint = Estimates(joint.value, joint.covariance, allowances)
        first, *others = (
            statistics.take(joint, slice(start, start + len(sign)))
            for start in range(0, len(joint.value), len(sign))
        )
        n = _STEP * np.arange(len(sign))
        table: Table = {"n": n, "ln_z": first, **dict(zip(numerators, others, strict=True))}
        listed = n <= canonical_plan.settings(run).max_n
        quality: Table = {
            "n": n[listed],
            "effective_samples": effective[listed],
            "average_sign": sign[listed],
        }
        self._explain(count, quality, bool(sampled[min(count, len(sign) - 1)]))
        return CanonicalSums(table, joint.covariance, floor, ceiling), quality

    def density(self, edges: Reals) -> Estimates:
        """ln rho at the edges, the first of which is 0."""
        ln_values = ln_symmetric_determinants(self._samples.spectra, self._flavors, edges)
        terms, ln_unit = self._reweight(ln_values)
        total = terms.sum(axis=0)
        terms /= total
        ln_rho = ln_unit + np.log(total)
        covariance = self._mixture.covariance(terms - terms[:, :1])
        covariance[0] = covariance[:, 0] = 0.0
        bias = np.sqrt(np.diag(covariance)) * resolution.sampling_allowance(terms)
        estimates = Estimates(ln_rho - ln_rho[0], covariance, bias)
        sampled = resolution.is_well_sampled(terms)
        keep = sampled & sampled[0] & resolution.is_significant(1.0, estimates.total_error)
        keep[0] = True
        return estimates.only(keep)

    def _reweight(self, ln_values: Reals) -> tuple[Reals, Reals]:
        """Values over the mixture's weight, in units of each column's largest, and those units."""
        ln_terms = ln_values - self._mixture.ln_density[:, None]
        ln_unit = ln_terms.max(axis=0)
        return np.exp(ln_terms - ln_unit), ln_unit

    def _ratios(self, ln_z: Reals, terms: Reals, numerators: list[Reals]) -> Estimates:
        """ln Z_N and then each insertion, stacked. Only the N that `terms` has are resolved."""
        rows, count = len(ln_z), terms.shape[1]
        value = np.full((1 + len(numerators), rows), np.nan)
        covariance = np.full((value.size, value.size), np.nan)
        if count:
            total = terms.sum(axis=0)
            value[0, :count] = ln_z[:count]
            deviations = [terms / total - terms[:, :1] / total[0]]
            for mean, numerator in zip(value[1:, :count], numerators, strict=True):
                mean[:] = numerator.sum(axis=0) / total
                deviations.append((numerator - mean * terms) / total)
            index = np.flatnonzero(np.arange(value.size) % rows < count)
            covariance[np.ix_(index, index)] = self._mixture.covariance(np.hstack(deviations))
            if self._run.gauge.field == "files":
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

    def _check_sector(self) -> None:
        """An ensemble made at this theta mostly lies in the centre sector that theta favours."""
        theta = self._run.gauge.theta + CENTRE
        own, *others = ln_determinants(self._samples.spectra, self._flavors, theta).T
        if np.mean(np.max(others, axis=0) - own > np.log(100)) > 0.5:
            self.warnings.append(
                "most files would be a hundred times likelier in another centre sector, so they "
                "were not made with this action at gauge.theta, and the results do not hold"
            )

    def _explain(self, count: int, quality: Table, sampled: bool) -> None:
        assert self._run.canonical is not None
        if _STEP * count > self._run.canonical.max_n:
            return
        effective, sign = (np.asarray(quality[name])[count] for name in list(quality)[1:])
        cancels = sampled and sign < 0.5
        cause = "its terms cancel" if cancels else "too few configurations carry its sum"
        self.warnings.append(
            f"N = {_STEP * count} and above are unresolved, because {cause} ({effective:.0f} "
            f"effective samples of {sum(self._samples.counts)}, average sign {sign:.2g})"
        )
