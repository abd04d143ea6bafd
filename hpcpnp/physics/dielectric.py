"""The permittivity that each kind of link has in Gauss's law."""

import numpy as np

from hpcpnp.case.model import Case
from hpcpnp.constants import PERMITTIVITY, thermal_voltage
from hpcpnp.mesh.medium import Medium

# The electroneutral model is the limit of no permittivity. This much sets the potential where no ion does.
VANISHING = 1e-20
# mM per kT/e, over the whole grid. An insulator keeps enough permittivity to hold this much charge, or
# rounding errors in the charge would set the potential in it, and in any water that it seals off.
REMNANT = 1e-6


def permittivities(case: Case, medium: Medium) -> np.ndarray:
    """For each row of the medium's table, in mM nm^2 per kT/e."""
    vacuum, relative = PERMITTIVITY * thermal_voltage(case.temperature), medium.table[:, -1]
    if case.model != "electroneutral":
        return vacuum * relative
    charged = [species.charge != 0 for species in case.species]
    insulates = medium.table[:, :-1] @ charged == 0
    if medium.gated:
        insulates[medium.gated.rows] = False
    length = case.grid.scale * max(np.ptp(axis.nodes) for axis in case.grid.axes)
    water = vacuum * (case.regions[0].permittivity or 1.0)
    return vacuum * relative * np.where(insulates, min(REMNANT * length**2 / water, 1.0), VANISHING)
