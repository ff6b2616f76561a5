"""The determinant ratios, through the public names."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

import dos_petsc as dos
from support.mpi import run_python
from support.solver_cases import dense_ln_det, some_links

SHAPE = (4, 6)


@contextmanager
def operator(shape, links, mass, mu=0.0):
    with closing(dos.Lattice(shape)) as lattice:
        field = dos.GaugeField(lattice, links[lattice.sites])
        with closing(dos.DiracOperator(field, mass, mu)) as dirac:
            yield dirac


def by_noise(upper, lower):
    return dos.estimate_ln_det_ratio(upper, lower, dos.Stream(1))


def test_the_exact_ratio_between_other_links_masses_and_complex_mu():
    links = some_links(SHAPE)
    first, second = (links, 0.3, 0.4 + 0.1j), (links.conj(), 0.2, 0.3)
    with operator(SHAPE, *first) as upper, operator(SHAPE, *second) as lower:
        ratio = dos.ln_det_ratio(upper, lower)
    expected = dense_ln_det(SHAPE, *first) - dense_ln_det(SHAPE, *second)
    assert np.exp(ratio - expected) == pytest.approx(1)
    assert 0 < abs(ratio.imag) <= np.pi


def test_the_ratio_by_noise_agrees_with_dense_determinants():
    links = some_links(SHAPE)
    with operator(SHAPE, links, 0.3, 0.2j) as upper, operator(SHAPE, links, 0.2) as lower:
        ratio = by_noise(upper, lower)

    def pull(mass):
        expected = dense_ln_det(SHAPE, links, mass, 0.2j) - dense_ln_det(SHAPE, links, 0.2, 0)
        return abs(ratio.value[0] - expected.real) / ratio.error[0]

    assert pull(0.3) < 4
    assert pull(0.33) > 4  # The broken twin.


def test_noise_refuses_a_real_mu_on_either_side():
    links = some_links(SHAPE)
    with operator(SHAPE, links, 0.2, 0.1) as real, operator(SHAPE, links, 0.2) as zero:
        for pair in ((real, zero), (zero, real)):
            with pytest.raises(dos.InputError, match="imaginary mu"):
                by_noise(*pair)


@pytest.mark.parametrize("ratio", [dos.ln_det_ratio, by_noise])
@pytest.mark.parametrize("other", [(4, 4), (6, 4), (24,)])
def test_another_shape_is_refused_even_at_the_same_volume(ratio, other):
    with (
        operator(SHAPE, some_links(SHAPE), 0.2) as upper,
        operator(other, some_links(other), 0.2) as lower,
        pytest.raises(dos.InputError, match="one lattice") as refusal,
    ):
        ratio(upper, lower)
    assert f"{list(SHAPE)} and {list(other)}" in str(refusal.value)


def test_another_split_is_refused():
    program = """
        import dos_petsc as dos
        upper, lower = (
            dos.DiracOperator(dos.GaugeField(dos.Lattice((4, 8), comm)), 0.2)
            for comm in (dos.MPI.COMM_WORLD, None)
        )
        for ratio, more in ((dos.ln_det_ratio, []), (dos.estimate_ln_det_ratio, [dos.Stream(1)])):
            try:
                ratio(upper, lower, *more)
            except dos.InputError as error:
                print(error, flush=True)
        for dirac in (upper, lower):
            dirac.close()
            dirac.lattice.close()
        """
    assert run_python(program, ranks=2).stdout.count("split over the ranks") == 4
