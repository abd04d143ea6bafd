"""The one system of units used inside hpcpnp, and the constants in it.

length         nm (coordinates stay in the grid's unit)   time              ms
potential      mV (the solvers' unknown is in kT/e)       concentration     mM
diffusion      nm^2/ms                                    permeability      nm/ms
amount         mM nm^3                                    surface density   mM nm
capacitance    uF/cm^2                                    conductance       mS/cm^2
current        uA/cm^2                                    circuits          pA, GOhm, pF

Charge is counted as an amount of elementary charges, in mM nm^3.
"""

FARADAY = 96485.33212331  # C/mol
GAS = 8.31446261815324  # J/(mol K)
VACUUM = 8.8541878128e-12  # F/m

FLUX_PER_CURRENT = 1e4 / FARADAY  # mM nm/ms in 1 uA/cm^2, and mM nm in 1 uF/cm^2 at 1 mV
RATE_PER_PICOAMP = 1e12 / FARADAY  # mM nm^3/ms in 1 pA, and mM nm^3 in 1 fC
PERMITTIVITY = VACUUM * 1e15 / FARADAY  # of the vacuum, in mM nm^2/mV


def thermal_voltage(temperature: float) -> float:
    """kT/e in mV at a temperature in K."""
    return 1e3 * GAS * temperature / FARADAY
