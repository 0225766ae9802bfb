"""The one loop of the sum over chains that numpy would make slow, by its temporary arrays."""

from ....flow.jit import Array, kernel


@kernel
def add_products(sums: Array, spectrum: Array, sign: float, totals: Array) -> None:
    """[subsets, rows, cells]: add `sign` times each sum convolved with one more zone."""
    for subset in range(len(sums)):
        for row in range(len(spectrum)):
            total, one, other = totals[subset, row], sums[subset, row], spectrum[row]
            for cell in range(len(total)):
                product = one[cell] * other[cell]
                total[cell] += complex(sign * product.real, sign * product.imag)
