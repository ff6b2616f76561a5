"""All quarks of a model as one term of the action."""

from collections.abc import Sequence

from dos_petsc.actions.contract import Action
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.lattice.random import Stream


class QuarkAction(Action):
    """S = Σ S_k(q_k θ), for terms S_k whose operators have the charges q_k.

    Each term draws its pseudofermions independently of the others.
    """

    def __init__(self, terms: Sequence[Action], charges: Sequence[int]) -> None:
        self.terms, self._charges = terms, charges

    def refresh(self, stream: Stream) -> None:
        for index, term in enumerate(self.terms):
            term.refresh(stream.branch(index))

    def value(self) -> float:
        return sum(term.value() for term in self.terms)

    def kick(self, momenta: Momenta, step: float) -> float:
        pairs = zip(self.terms, self._charges, strict=True)
        return sum(charge * term.kick(momenta, step) for term, charge in pairs)

    @property
    def iterations(self) -> int:
        return sum(term.iterations for term in self.terms)

    def loosen(self, factor: float) -> None:
        for term in self.terms:
            term.loosen(factor)

    def close(self) -> None:
        for term in self.terms:
            term.close()
