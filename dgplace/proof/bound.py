"""The lower bound. This is the only code whose errors could make a proof false.

For any prices λ, ν (zero at the sources) and any η, every AC solution within the voltage
limits obeys

    loss >= D − Σ_units (λ_bus P_unit + ν_bus Q_unit)

docs/proof.md derives D, with the symbols used here. Poor prices weaken the bound; they cannot
make it wrong.
"""

import math

import numpy as np

from dgplace._arrays import Floats
from dgplace._compiled import inner_kernel
from dgplace.cases.tree import Network
from dgplace.proof.rules import Rules

_NOTHING = 1e-120  # a² + b² below this moves D by less than 1e-60 of the power flowing
_LEAST_MU = 1e-15


@inner_kernel
def dual_value(
    net: Network,
    rules: Rules,
    load: float,
    lam: Floats,
    nu: Floats,
    eta: Floats,
    l_cap: Floats,
    v_guess: Floats,
    mu: Floats,
) -> float:
    """D for one period, with its loads times `load`; or −inf where these prices give no bound.

    η > 0 prices a bus's lower voltage limit, and η < 0 its upper one. `l_cap` bounds the squared
    current in each lossless cluster, or is infinite. `v_guess` only tunes; `mu` is scratch.
    """
    total = 0.0
    for j in range(len(mu)):
        mu[j] = 0.0
    for j in range(len(lam) - 1, -1, -1):
        i, r, x = net.parent[j], net.r[j], net.x[j]
        if i < 0:
            total += mu[j] * net.v_open[j]
            continue
        total += load * (lam[j] * net.p[j] + nu[j] * net.q[j])
        total += eta[j] * (rules.v_low if eta[j] > 0 else rules.v_high)
        m = mu[j] + lam[j] * net.g[j] - nu[j] * net.b[j] - eta[j]
        z2 = r * r + x * x
        kappa = r * (1 + lam[j]) + x * nu[j] + m * z2
        a = lam[i] - lam[j] - 2 * r * m
        b = nu[i] - nu[j] - 2 * x * m

        if kappa <= 0.25 * r or r == 0:  # current is too cheap: price a limit that holds it back
            u = net.k2[j] * v_guess[i]
            cluster = rules.lossless.cluster[j]
            if r == 0 and cluster >= 0 and 0 < l_cap[cluster] < np.inf:
                wanted = 0.5 * math.sqrt((a * a + b * b) * u / l_cap[cluster])
                if wanted > kappa:
                    total -= (wanted - kappa) * l_cap[cluster]
                    kappa = wanted
            elif z2 > 0:
                reach = math.hypot(a + 2 * r * kappa / z2, b + 2 * x * kappa / z2)
                wanted = max(0.5 * reach * math.sqrt(z2 * u / rules.v_high), _LEAST_MU * z2)
                if wanted > kappa:
                    lift = (wanted - kappa) / z2  # a further multiplier on v_j <= v_high
                    total -= lift * rules.v_high
                    m, a, b, kappa = m + lift, a - 2 * r * lift, b - 2 * x * lift, wanted

        pull = a * a + b * b
        if kappa > 0:
            m -= pull / (4 * kappa)
        elif not (kappa == 0 and pull < _NOTHING):
            return -np.inf
        mu[i] += net.k2[j] * m
    return total if math.isfinite(total) else -np.inf
