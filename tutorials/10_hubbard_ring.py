# %% [markdown]
# # 10. A Hubbard ring, varied after projection
#
# The best determinant for repelling electrons breaks symmetries: its spins alternate along the
# ring, so it has neither a good spin nor a good momentum. Projectors restore both, and the
# determinant can be varied with them in place. This tutorial compares the approach to the exact
# energy of a half-filled ring of ten sites, with and without the projectors.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import fsolve

import qpalgebra as qp

SITES, U = 10, 4.0  # energies are in units of the hopping t
space = qp.FockSpace(2 * SITES)  # mode = 2 × site + spin
step = np.roll(np.eye(2 * SITES), 2, axis=0)
H = space.one_body(-step - step.T) + U * sum(
    space.n[2 * i] * space.n[2 * i + 1] for i in range(SITES)
)

# %% [markdown]
# ## The exact energy
#
# The ring is solved by the Bethe ansatz. Its equations fix a momentum k for each electron and a
# rapidity λ for each one of spin down, and the energy is −2 Σ cos k.


# %%
def bethe(unknowns):
    k, rapidities = np.split(unknowns, [SITES])
    mixed = 2 * np.arctan(4 * np.subtract.outer(np.sin(k), rapidities) / U)
    alike = 2 * np.arctan(2 * np.subtract.outer(rapidities, rapidities) / U)
    charge = SITES * k + mixed.sum(axis=1) - 2 * np.pi * charge_numbers
    spin = -mixed.sum(axis=0) - alike.sum(axis=1) - 2 * np.pi * spin_numbers
    return np.concatenate([charge, spin])


charge_numbers, spin_numbers = (np.arange(n) - (n - 1) / 2 for n in (SITES, SITES // 2))
guess = np.concatenate([2 * np.pi * charge_numbers / SITES, spin_numbers / 2])
exact = -2 * np.cos(fsolve(bethe, guess)[:SITES]).sum()
print(f"exact energy: {exact:.6f}")

# %% [markdown]
# ## The search
#
# The start has one electron on each site, with alternating spins. `minimize` keeps its five
# electrons of each spin, and moves off all its other symmetries. The ground state is a singlet
# of momentum 0.

# %%
start = qp.slater_state(np.eye(2 * SITES)[:, [2 * i + i % 2 for i in range(SITES)]])
singlet = qp.projection.spin_projector(space, 0)
at_rest = qp.projection.translation_projector(space, (SITES,), (0,))
projectors = {"no projector": None, "spin": singlet, "spin and momentum": singlet * at_rest}

results = {}
for name, P in projectors.items():
    results[name] = qp.variational.minimize(H, start, P, states=5, tolerance=1e-4)
    print(f"{name}: {results[name].energy:.6f}")
best = results["spin and momentum"]
assert exact < best.energy < exact + 0.005 < results["spin"].energy

# %% [markdown]
# ## Using the state
#
# The result is Σ f P |Φ⟩, with the f as its `coefficients`. Here is the chance that a site holds
# two electrons, which would be 1/4 without repulsion. The operator commutes with P, so one P is
# enough.

# %%
double = sum(space.n[2 * i] * space.n[2 * i + 1] for i in range(SITES)) / SITES
bras, f = [ket.dag() for ket in best.kets], best.coefficients
matrices = qp.kernels(bras, best.kets, {"D": double}, projector=singlet * at_rest)
assert np.isclose(f.conj() @ matrices.norm @ f, 1, rtol=1e-9)
print(f"double occupancy: {(f.conj() @ matrices['D'] @ f).real:.4f}")

# %%
figure, panel = plt.subplots(figsize=(6.5, 4), layout="constrained")
for result in results.values():
    result.plot(exact, ax=panel)
panel.legend(results, frameon=False)
panel.set_title(f"Hubbard ring of {SITES} sites, U = {U:g} t")
figure.savefig("10_hubbard_ring.png", dpi=130)
print("wrote 10_hubbard_ring.png")
