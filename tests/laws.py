"""Materials that several tests share, with independent solutions for some."""

import numpy as np
import ufl
from scipy.integrate import solve_ivp

import fenics_visco as fv

OGDEN = (0.63, 0.0012, -0.01), (1.3, 5.0, -2.0)
ENERGIES = {
    "Yeoh": fv.Yeoh(0.5, -0.02, 0.004),
    "Gent": fv.Gent(1.0, 30.0),
    "ArrudaBoyce": fv.ArrudaBoyce(1.0, 2.5),
    "Demiray": fv.Demiray(1.0, 0.8),
    "Ogden": fv.Ogden(*OGDEN),
    "HolzapfelGasserOgden": fv.HolzapfelGasserOgden(1, 2, 0.7, [(2, 1, 0), (2, -1, 0)], 0.1),
    "Guccione": fv.Guccione(1.0, 2.0, 0.5, 1.0, (1, 0.5, 0.2)),
}

# Kumar and Lopez-Pamies (2016), with the parameters for VHB 4910, in MPa and s.
ELASTIC, VISCOUS = [(13.54e-3, 1), (1.08e-3, -2.474)], [(5.42e-3, -10), (20.78e-3, 1.948)]


def _energy(I, terms):
    return sum(3 ** (1 - a) / (2 * a) * m * (I**a - 3**a) for m, a in terms)


def _modulus(I, terms):
    return sum(3 ** (1 - a) * m * I ** (a - 1) for m, a in terms)


def _viscosity(Iv, J2):
    return 1e-4 + (7.014 - 1e-4 + 3.507 * (Iv**1.852 - 3**1.852)) / (1 + (1e6 * J2) ** 0.26)


def _rate(C, Gamma, Q):
    Ce = C * ufl.inv(Gamma)
    Ie = ufl.tr(Ce)
    A, I2e = _modulus(Ie, VISCOUS), (Ie**2 - ufl.tr(Ce * Ce)) / 2
    return A / _viscosity(ufl.tr(Gamma), (Ie**2 / 3 - I2e) * A**2) * (C - Ie * Gamma / 3)


def two_potential():
    branch = fv.NonlinearBranch(lambda C, G: _energy(ufl.inner(C, ufl.inv(G)), VISCOUS), _rate)
    return fv.Material(lambda C: _energy(ufl.tr(C), ELASTIC), [branch])


def uniaxial_flow(time, stretch, modulus, fluidity):
    """A flowing network's Cauchy stress, from the equation for its viscous stretch v alone.

    The modulus is 2 ∂Υ/∂Ie. The rate of viscous deformation is fluidity(v, stress) dev σ.
    """

    def stress(t, v):
        e = np.interp(t, time, stretch) / v
        return modulus(e**2 + 2 / e) * (e**2 - 1 / e)

    def rate(t, v):
        return v * fluidity(v, stress(t, v)) * 2 / 3 * stress(t, v)

    v = solve_ivp(rate, time[[0, -1]], [1.0], "LSODA", time, rtol=1e-10, atol=1e-12).y[0]
    return stress(time, v)


def two_potential_by_scipy(time, stretch):
    def fluidity(v, stress):
        return 1 / (2 * _viscosity(v**2 + 2 / v, stress**2 / 3))

    elastic = _modulus(stretch**2 + 2 / stretch, ELASTIC) * (stretch**2 - 1 / stretch)
    return elastic + uniaxial_flow(time, stretch, lambda I: _modulus(I, VISCOUS), fluidity)


def general_holzapfel_simo(mu, eta_D, eta_V):
    return fv.NonlinearBranch(
        lambda C, G: mu / 4 * ufl.inner(C - G, C - G), fv.IsotropicViscosity(eta_D, eta_V)
    )


#: Each has a relaxation time of about 1.
BRANCHES = {
    "Maxwell": fv.Maxwell(2.0, 1.0),
    "BergstromBoyce": fv.BergstromBoyce(2.0, 3.0, 2.0, 3.0, -0.5),
    "IsotropicViscosity": general_holzapfel_simo(2.0, 2.0, 5.0),
}


def damaged():
    W = fv.NeoHookean(1.0)
    peak = fv.InternalVariable("peak", 0.0, update=lambda s: ufl.max_value(s.peak, W(s.C)))
    return fv.Inelastic(lambda s: ufl.exp(-s.peak / 2) * W(s.C), [peak])


def own_maxwell(mu, tau):
    def rate(s):
        return 2 * s.Cv * ufl.dev(s.force("Cv") * s.Cv) / (mu * tau)

    Cv = fv.InternalVariable("Cv", np.eye(3), rate=rate, symmetric=True)
    return fv.Inelastic(lambda s: mu / 2 * (ufl.inner(s.C, ufl.inv(s.Cv)) - 3), [Cv])


#: Ogden and Roxburgh's stresses on unloading from a stretch of 2, for μ = 1, r = 3 and m = 1.
UNLOADING = {1.75: 1.221425, 1.5: 0.815055, 1.25: 0.446080}
