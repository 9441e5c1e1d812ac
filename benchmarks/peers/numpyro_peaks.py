"""Fit the peak spline with NumPyro's NUTS. Usage: numpyro_peaks.py PROBLEM.npz RESULT.npz"""

import sys
import time

import jax
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS


def main() -> None:
    numpyro.enable_x64()
    problem = dict(np.load(sys.argv[1]))
    basis, counts, (mean, scale) = problem["basis"], problem["counts"], problem["prior"]

    def likelihood(weights, alpha):
        return distributions.NegativeBinomial2(jax.numpy.exp(weights @ basis.T), alpha)

    def model():
        weights = numpyro.sample("weights", distributions.Normal(mean, scale).expand([basis.shape[1]]))
        alpha = numpyro.sample("alpha", distributions.Gamma(2.0, 2.0))
        numpyro.sample("counts", likelihood(weights, alpha), obs=counts)

    def draw(key):
        kernel = NUTS(model, dense_mass=True)  # faster here than the default, as the weights are correlated
        mcmc = MCMC(kernel, num_warmup=1000, num_samples=2000, progress_bar=False)
        mcmc.run(key)
        return mcmc.get_samples()

    keys = jax.random.split(jax.random.key(0), 4)
    start = time.process_time()
    compiled = jax.jit(draw).lower(keys[0]).compile()
    ready = time.process_time()
    chains = [jax.block_until_ready(compiled(key)) for key in keys]
    done = time.process_time()

    weights, alpha = (np.array([chain[name] for chain in chains]) for name in ("weights", "alpha"))
    ess = effective_sample_size(np.dstack([weights, np.log(alpha)])).min()
    weights, alpha = weights.reshape(alpha.size, -1), alpha.reshape(-1, 1)
    # Importance sampling: the harmonic mean of each count's likelihood.
    loo = -np.log(np.exp(-likelihood(weights, alpha).log_prob(counts)).mean(axis=0)).sum()
    np.savez(sys.argv[2], weights=weights, ess=ess, loo=loo, compiling=ready - start, sampling=done - ready)


if __name__ == "__main__":
    main()
