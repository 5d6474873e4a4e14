"""Fitting the rule from the noise model to the weight, and the shares of detail recovery.

Each is fitted against the restored result, with the noise as the fitted estimator reads it.
"""

import warnings
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy import optimize

import napari_restore as nr
from napari_restore.models import detail
from napari_restore.models.bands import SIGMAS, band_variances, split_bands
from napari_restore.tasks import noise_stages

_SIDE, _BATCH, _FEATURES = 128, 8, 7
_TRIED_WEIGHTS = (0.5, 0.7, 1.0, 1.4, 2.0)  # times the first guess
_FIRST_WEIGHT = np.array([0.2, 0.5, 0.7, 0.6, 0.0], "f4")


def draw_pairs(simulator, count):
    """Those with visible noise and a visible scene. Where either is missing, a gain in dB means little."""
    pairs = []
    while len(pairs) < count:
        noisy, clean, _ = pair = simulator.draw(_SIDE)
        if 0.01 < (noisy - clean).std() / (clean.std() + 1e-30) < 1.4:
            pairs.append(pair)
    return pairs


def _denoise(rule, pair, **settings):
    with mock.patch.object(detail, "fitted_rule", lambda: rule), warnings.catch_warnings(action="ignore"):
        return nr.denoise(pair.noisy, protect=False, **settings)


def _example(rule, pair, refine):
    """The features, and the terms as 2 x 2 blocks, of the last recovery in a run. The error comes last."""
    with mock.patch.object(noise_stages, "recover_detail", wraps=detail.recover_detail) as recovery:
        chosen = _denoise(rule, pair, refine=refine).recipe.chosen
    observed, smooth, noise, spacing, *pilot = recovery.call_args.args
    removed, kept, features = zip(*detail.evidence(observed, smooth, noise, spacing), strict=True)
    terms = np.array([removed, kept, *(list(split_bands(smooth - image)) for image in pilot)])
    error = (pair.noisy - pair.clean) / chosen["spread"]

    def blocks(values):
        values = values.reshape(-1, _SIDE // 2, 2, _SIDE // 2, 2).transpose(0, 2, 4, 1, 3)
        return (values.reshape(len(values), 4, -1) / error.std()).astype("f2")

    features = np.array([np.broadcast_arrays(*band) for band in features], "f2")
    return features.reshape(*features.shape[:2], -1), blocks(terms), blocks(error)[0]


def _error_in_db(table, features, terms, error):
    shares = (table[..., None] * features.astype("f4")).sum(axis=2).clip(0, 1)
    left = error - (shares.reshape(len(terms), 1, -1) * terms).sum(axis=0)
    return 10 * jnp.log10(jnp.square(left).mean())


def _fit_table(rng, examples, steps):
    arrays = [np.array(part) for part in zip(*examples, strict=True)]
    table = np.zeros((arrays[1].shape[1] // len(SIGMAS), len(SIGMAS), _FEATURES), "f4")
    table[..., 0] = np.array([0.6, 0.1, 0.3])[: len(table), None]
    optimiser = optax.adam(optax.cosine_decay_schedule(0.02, steps))

    def loss(table, batch):
        return jax.vmap(_error_in_db, (None, 0, 0, 0))(table, *batch).mean()

    @jax.jit
    def step(table, state, batch):
        updates, state = optimiser.update(jax.grad(loss)(table, batch), state)
        return table + updates, state

    state = optimiser.init(table)
    for chosen in rng.integers(len(examples), size=(steps, _BATCH)):
        table, state = step(table, state, [part[chosen] for part in arrays])
    return np.asarray(table)


def _fit_weight(rule, pairs):
    """Each pair's error is interpolated between the weights that are tried on it."""
    errors, powers = [], []
    for pair in pairs:
        results = [_denoise(rule._replace(weight=_FIRST_WEIGHT * k**2), pair) for k in _TRIED_WEIGHTS]
        errors.append([np.log(np.mean((result.image - pair.clean) ** 2)) for result in results])
        with warnings.catch_warnings(action="ignore"):
            powers.append(band_variances(nr.estimate_noise(pair.noisy).model.spectrum())[1])
    parabolas = np.polynomial.polynomial.polyfit(np.log(_TRIED_WEIGHTS), np.transpose(errors), 2)

    def mean_error(roots):
        logs = (np.log(powers @ roots**2) - np.log(np.array(powers) @ _FIRST_WEIGHT)) / 2
        logs = logs.clip(*np.log(_TRIED_WEIGHTS)[[0, -1]])
        return np.polynomial.polynomial.polyval(logs, parabolas, tensor=False).mean()

    return (optimize.minimize(mean_error, np.sqrt(_FIRST_WEIGHT + 0.01)).x ** 2).astype("f4")


def fit(rng, pairs, steps):
    rule = detail.Rule(_FIRST_WEIGHT, *(np.zeros((terms, len(SIGMAS), _FEATURES), "f4") for terms in (2, 3)))

    def table(refine):
        return _fit_table(rng, [_example(rule, pair, refine) for pair in pairs], steps)

    rule = rule._replace(after_solver=table(False))
    rule = rule._replace(weight=_fit_weight(rule, pairs[::3]))
    rule = rule._replace(after_solver=table(False))
    return rule._replace(after_patches=table(True))
