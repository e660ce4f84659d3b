# %% [markdown]
# # 8. A quench and a monitored chain
#
# Free fermions stay in a Gaussian state under any quadratic Hamiltonian, and also when the
# occupation of a site is measured. This tutorial follows a chain through both. The loops are
# typed as on paper; the library finds what their steps have in common.

# %%
import matplotlib.pyplot as plt
import numpy as np

import qpalgebra as qp

SITES = 48
space = qp.FockSpace(SITES)
c, cdag, n = space.c, space.cdag, space.n

# %% [markdown]
# ## A quench of the Kitaev chain
#
# The chain has hopping and pairing of equal strength, and is the Ising model in a transverse field
# $g$. We close it with antiperiodic ends, prepare the ground state at $g = 2$, and let it evolve
# at $g = 1/2$, on the other side of the phase transition.


# %%
def kitaev(field):
    bonds = [(cdag[i] - c[i]) * (cdag[i + 1] + c[i + 1]) for i in range(SITES - 1)]
    closing = (cdag[SITES - 1] - c[SITES - 1]) * (cdag[0] + c[0])
    return closing - sum(bonds) + field * sum(2 * n[i] - 1 for i in range(SITES))


BEFORE, AFTER = 2.0, 0.5
start, H = qp.meanfield.ground_state(kitaev(BEFORE)).ket, kitaev(AFTER)

times = np.linspace(0, 4, 161)
echo = qp.evaluate([start.dag() * qp.exp(-1j * t * H) * start for t in times])
rate = -np.log(abs(echo) ** 2) / SITES

# %% [markdown]
# Each pair of momenta $\pm k$ is a two-level system, so the amplitude is known, with its phase:
#
# $$\langle e^{-iHt} \rangle = \prod_{k > 0} (\cos E_k t + i \cos\theta_k \sin E_k t).$$
#
# Here $\theta_k$ is the angle between the vectors $(g - \cos k, \sin k)$ of the two fields.

# %%
k = np.pi * np.arange(1, SITES, 2) / SITES
old, new = (field - np.exp(-1j * k) for field in (BEFORE, AFTER))
phases = np.outer(times, 2 * abs(new))
known = np.prod(np.cos(phases) + 1j * np.cos(np.angle(new / old)) * np.sin(phases), axis=1)
print(f"the echo falls to {abs(echo).min():.1e}, within {abs(echo / known - 1).max():.0e} of it")
assert np.allclose(echo, known, rtol=1e-9, atol=0)

# %% [markdown]
# Correlations spread inside a light cone. A nested list of expressions gives an array.


# %%
def correlations(ket):
    bra, middle = ket.dag(), n[SITES // 2]
    return [
        bra * middle * n[j] * ket - (bra * middle * ket) * (bra * n[j] * ket) for j in range(SITES)
    ]


late = np.linspace(0, 10, 31)
cone = qp.evaluate([correlations(qp.exp(-1j * t * H) * start) for t in late]).real

# %% [markdown]
# ## A monitored chain
#
# Now the particles hop by gates on neighbouring sites. After each layer of gates, every site is
# measured with some probability. The outcome is drawn by Born's rule, and `n[i] * ket` or
# `(1 - n[i]) * ket` is the state after it. Measurements undo the entanglement that hopping builds.


# %%
def trajectory(probability, layers=30):
    rng = np.random.default_rng(8)
    ket = space.vacuum.excite(range(0, SITES, 2))
    entropies = [qp.entanglement_entropy(ket, range(SITES // 2))]
    for layer in range(layers):
        for i in range(layer % 2, SITES - 1, 2):
            ket = qp.exp(np.pi / 4 * (cdag[i] * c[i + 1] - cdag[i + 1] * c[i])) * ket
        for i in np.flatnonzero(rng.random(SITES) < probability):
            filled = rng.random() < qp.evaluate(ket.dag() * n[i] * ket).real
            ket = ((n[i] if filled else 1 - n[i]) * ket).normalized()
        entropies.append(qp.entanglement_entropy(ket, range(SITES // 2)))
    assert np.isclose(qp.evaluate(ket.dag() * sum(n) * ket), SITES // 2, rtol=1e-10)
    return entropies


entropy = {probability: trajectory(probability) for probability in (0, 0.04, 0.2)}
for probability, values in entropy.items():
    print(f"measured with probability {probability:4}: entropy {np.mean(values[-10:]):5.2f}")
assert entropy[0][-1] > entropy[0.04][-1] > entropy[0.2][-1]

# %%
figure, (first, second, third) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
first.plot(times, rate, label="qpalgebra")
first.plot(times[::4], -np.log(abs(known[::4]) ** 2) / SITES, ".", label="closed form")
first.set(xlabel="time", ylabel=r"$-\ln |\langle e^{-iHt} \rangle|^2 / N$", title="Return rate")
first.legend()
image = second.pcolormesh(range(SITES), late, np.log10(abs(cone) + 1e-8), vmin=-6, vmax=-1)
second.set(xlabel="site $j$", ylabel="time", title="Correlation with the middle site")
figure.colorbar(image, label=r"$\log_{10} |\langle n n_j \rangle_c|$")
for probability, values in entropy.items():
    third.plot(values, label=f"p = {probability}")
third.set(xlabel="layer", ylabel="entropy of half the chain", title="Monitored hopping")
third.legend()
figure.savefig("08_quench_and_monitoring.png", dpi=130)
print("wrote 08_quench_and_monitoring.png")
