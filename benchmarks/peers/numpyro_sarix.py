"""Sample SARIX's posterior with NumPyro's NUTS: one chain, 1,000 warm-up and 1,000 kept draws.

Usage: numpyro_sarix.py PROBLEM.npz RESULT.npz. The problem holds x0, y0 and maybe x1, y1.
"""

import sys
import time

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

numpyro.enable_x64()
REPEATS = 3


def model(regressions):
    prior_scale = numpyro.sample("prior_scale", dist.HalfCauchy(1.0))
    for index, (x, y) in enumerate(regressions):
        beta = numpyro.sample(f"beta{index}", dist.Normal(0.0, prior_scale).expand([x.shape[1]]))
        sigma = numpyro.sample(f"sigma{index}", dist.HalfCauchy(1.0))
        numpyro.sample(f"y{index}", dist.Normal(x @ beta, sigma), obs=y)


def main():
    problem = np.load(sys.argv[1])
    regressions = [(problem[f"x{index}"], problem[f"y{index}"]) for index in range(len(problem) // 2)]

    def chain(key):
        mcmc = MCMC(NUTS(model), num_warmup=1000, num_samples=1000, progress_bar=False)
        mcmc.run(key, regressions)
        drawn = mcmc.get_samples()
        names = [f"{name}{index}" for name in ("beta", "sigma") for index in range(len(regressions))]
        return jax.numpy.column_stack([drawn[name] for name in [*names, "prior_scale"]])

    # Compiled as a whole, so that later chains pay for sampling alone.
    start = time.process_time()
    compiled = jax.jit(chain).lower(jax.random.key(0)).compile()
    compiling = time.process_time() - start
    chains = np.array([compiled(jax.random.key(seed)) for seed in range(REPEATS)])
    sampling = (time.process_time() - start - compiling) / REPEATS
    ess = effective_sample_size(chains).min() / REPEATS
    np.savez(sys.argv[2], draws=np.vstack(chains), compiling=compiling, sampling=sampling, ess=ess)


if __name__ == "__main__":
    main()
