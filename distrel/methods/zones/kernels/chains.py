"""The one loop of the sum over chains that numpy would make slow, by its temporary arrays."""

from ....flow.jit import Array, kernel


@kernel
def extend_chains(before: Array, spectra: Array, members: Array, smaller: Array, sums: Array) -> None:
    """From one layer of subsets to the next. Both are spectra, [subsets, size + 1, rows, frequencies].

    Entry 0 of a subset is for the chains that end at it, and is left at 0. Entry i sums the chains that end short of it
    by some of its first i zones, each convolved with those that it lacks.
    """
    for subset in range(len(sums)):
        for row in range(spectra.shape[1]):
            none = sums[subset, 0, row]
            for cell in range(len(none)):
                none[cell] = 0
            for rank in range(members.shape[1]):
                less, zone = before[smaller[subset, rank]], spectra[members[subset, rank], row]
                own, shorter = less[0, row], less[rank, row] if rank else none
                so_far, total = sums[subset, rank, row], sums[subset, rank + 1, row]
                for cell in range(len(total)):
                    total[cell] = so_far[cell] + (own[cell] + shorter[cell]) * zone[cell]
