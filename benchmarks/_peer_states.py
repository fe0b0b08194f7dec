"""dynamax's AR-HMM, as a script for the peers' environment.

``python _peer_states.py dynamax INPUT.npz`` prints, for each series ``s0``, ``s1``, ..., its
smoothed and filtered labels, and the seconds of a fit without compilation. ``counts`` has the
numbers of states.
"""

import json
import sys
import time
from functools import partial
from typing import Any

import numpy as np


def _fit(samples: np.ndarray, count: int) -> dict[str, Any]:
    """Start from k-means, with a stickiness of 100 and 50 steps of EM."""
    import jax
    from dynamax.hidden_markov_model import LinearAutoregressiveHMM

    values = jax.numpy.asarray((samples - samples.mean(axis=0)) / samples.std(axis=0))
    model = LinearAutoregressiveHMM(count, values.shape[1], 1, transition_matrix_stickiness=100.0)
    lags = model.compute_inputs(values)

    def start() -> Any:
        return model.initialize(jax.random.PRNGKey(0), "kmeans", emissions=values)

    properties = start()[1]

    @jax.jit
    def step(fitted: Any) -> Any:
        """One step of ``fit_em``, which would compile itself again at each call."""
        sums, _ = jax.vmap(partial(model.e_step, fitted))(values[None], lags[None])
        carried = model.initialize_m_step_state(fitted, properties)
        return model.m_step(fitted, properties, sums, carried)[0]

    for _ in range(2):  # The first pass compiles.
        started, path = time.perf_counter(), [start()[0]]
        for _ in range(50):
            path.append(step(path[-1]))
        jax.block_until_ready(path[-1])
        taken = time.perf_counter() - started
    # A state that empties turns all into NaN, so the last step before that counts.
    fitted = next(
        one for one in path[::-1] if np.isfinite(model.marginal_log_prob(one, values, lags))
    )
    return {
        "labels": model.most_likely_states(fitted, values, lags).tolist(),
        "live": model.filter(fitted, values, lags).filtered_probs.argmax(axis=1).tolist(),
        "seconds": taken,
    }


if __name__ == "__main__":
    given = np.load(sys.argv[2])
    print(json.dumps([_fit(given[f"s{at}"], int(k)) for at, k in enumerate(given["counts"])]))
