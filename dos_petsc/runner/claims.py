"""Which group of ranks runs which chain.

This is work stealing: a group that has finished its own share of the chains takes more from the
end of the others' shares, since chains differ in cost and cores in speed.

A group claims a chain by making a file. Unlike a message, that needs no answer from a rank that is
busy in a long step.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

from dos_petsc.io.store.atomic import explained_write_errors


def claimed(chains: Sequence[int], group: int, groups: int, claims: Path) -> Iterator[int]:
    """The chains that fall to this group, each claimed when it is asked for.

    All groups give the same chains and the same new folder `claims`.
    """
    if groups == 1 or len(chains) <= groups:
        yield from chains[group::groups]
        return
    shares = [chains[group::groups]]
    for distance in range(1, groups):
        shares.append(chains[(group + distance) % groups :: groups][::-1])
    for chain in shares[0]:
        if _claim(claims, chain):
            yield chain
    for share in shares[1:]:
        for chain in share:
            if not _claim(claims, chain):
                break
            yield chain


def _claim(claims: Path, chain: int) -> bool:
    with explained_write_errors(claims):
        claims.mkdir(exist_ok=True)
        try:
            (claims / str(chain)).touch(exist_ok=False)
        except FileExistsError:
            return False
    return True
