"""Tries each line's outage on a dispatch, by its outage distribution factors, with no change to the sparse factors."""

from ....flow.jit import Array, kernel
from .factors import Factors, Mesh, refactor, solve_sparse

_BRIDGE = 1e-6  # a line is taken as the only path between its ends if the others would carry less of a transfer


@kernel
def find_harmless(
    mesh: Mesh, factors: Factors, flows: Array, limits: Array, lines: Array, angle: Array, is_harmless: Array
) -> None:
    """Mark those of the `lines` without which all the others keep within their `limits`, forward and backward."""
    refactor(mesh, factors)
    tail, head, forward, backward = mesh.tail, mesh.head, limits[0], limits[1]
    for number in range(len(lines) if factors.islands[0] else 0):
        line = lines[number]
        for bus in range(len(angle)):
            angle[bus] = 0.0
        angle[tail[line]], angle[head[line]] = 1.0, -1.0
        solve_sparse(mesh, factors, angle)
        elsewhere = 1 - mesh.susceptance[line] * (angle[tail[line]] - angle[head[line]])
        if abs(elsewhere) > _BRIDGE:
            transfer, overloads = flows[line] / elsewhere, 0
            for other in range(len(flows)):
                flow = flows[other] + transfer * mesh.susceptance[other] * (angle[tail[other]] - angle[head[other]])
                overloads += ((flow > forward[other]) | (-flow > backward[other])) & factors.is_live[other]
            is_harmless[number] = overloads <= ((transfer > forward[line]) | (-transfer > backward[line]))
