# %% [markdown]
# # 9. A nucleus converges to its exact spectrum
#
# A determinant that is varied *after* it has been projected on a good spin holds far more of a
# nucleus than a mean field does, and a handful of them reach the exact shell model. This tutorial
# watches that happen for two protons and two neutrons in the sd shell, the valence nucleons of
# ²⁰Ne, with a schematic force.

# %%
from itertools import combinations, product

import matplotlib.pyplot as plt
import numpy as np

import qpalgebra as qp

basis = qp.shell.Basis.major_shells("sd")
H = qp.shell.pairing_plus_quadrupole(basis)
nucleus = {"basis": basis, "protons": 2, "neutrons": 2}

# %% [markdown]
# ## The exact levels
#
# The shell model diagonalises H among all basis states of M = 0, which hold each level once. Here
# they are only 640. They are configurations on the empty state, whose quasiparticles are the
# nucleons themselves. The operator J² tells the spin of each level.

# %%
pairs = product(combinations(range(12), 2), combinations(range(12, 24), 2))
configs = [p + n for p, n in pairs if basis.two_m[list(p + n)].sum() == 0]
empty, operators = basis.space.vacuum, {"H": H, "J2": qp.shell.angular_momentum_squared(basis)}
full = qp.kernels(empty.dag(), empty, operators, bra_configs=configs, ket_configs=configs)
energies, vectors = np.linalg.eigh(full["H"])
squares = (vectors.conj() * (full["J2"] @ vectors)).sum(axis=0).real
exact = {f"{J}+": energies[abs(squares - J * (J + 1)) < 1e-6][0] for J in (0, 2, 4)}

# %% [markdown]
# ## The variational levels
#
# `spectrum` needs no start. For each spin it adds determinants one by one, and refines them
# together. Each energy is an upper bound of the exact one.

# %%
length = qp.shell.oscillator_length(20)
found = qp.variational.spectrum(
    H, **nucleus, spins=[0, 2, 4], states=3, tolerance=1e-4, oscillator_length=length
)
for label, energy in exact.items():
    gap = found[label].energy - energy
    print(f"{label}: exact {energy:.5f} MeV, three determinants {1e3 * gap:.3f} keV above")
    assert -1e-10 < gap < 2e-3

# %% [markdown]
# The result is a spectrum like those of `qp.mixing.mix`, so its moments and transition strengths
# need no further input.

# %%
print(found)
print(f"magnetic moment of the 2+ level: {found.magnetic_moment('2+'):.3f}")

# %%
figure, panel = plt.subplots(figsize=(6.5, 4), layout="constrained")
found.plot_convergence(exact, ax=panel)
panel.set_title("Two protons and two neutrons in the sd shell")
figure.savefig("09_variational_spectrum.png", dpi=130)
print("wrote 09_variational_spectrum.png")
