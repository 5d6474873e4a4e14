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
from napari_restore.estimation.noise_model import NoiseModel
from napari_restore.models import detail
from napari_restore.models.bands import SIGMAS, band_variances
from napari_restore.tasks import noise_stages

_SIDES, _BATCH = (128, 128, 128, 64, 64, 32), 16
_BLOCKS = 512  # of 2 x 2 pixels, drawn from each image
_TRIED_WEIGHTS = (0.5, 0.7, 1.0, 1.4, 2.0)  # times the first guess
_FIRST_WEIGHT = np.array([0.2, 0.5, 0.7, 0.6, 0.0], "f4")
_TRIED_PATCH_CONSTANTS = np.array([(0, 1), (0.1, 1), (0.1, 1.15), (0.15, 1.15)], "f4")
_DECAY = 0.05


def draw_pairs(draw, count):
    """Those with a visible scene and with some noise. Where either is missing, a gain in dB means little."""
    pairs = []
    while len(pairs) < count:
        noisy, clean, _ = pair = draw(_SIDES[len(pairs) % len(_SIDES)])
        if 0.01 < (noisy - clean).std() / (clean.std() + 1e-30) < 1.4:
            pairs.append(pair)
    return pairs


def _error(result, pair):
    return np.mean((result.image - pair.clean) ** 2)


def _tuned_error(pair):
    """The least mean squared error of total variation at any weight. Each image's error counts against it."""
    weights = (pair.noisy - pair.clean).std() * np.geomspace(0.15, 3, 7)
    settings = {"model": "tv", "volume": pair.noisy.ndim == 3}
    with warnings.catch_warnings(action="ignore"):
        return min(_error(nr.denoise(pair.noisy, weight=weight, **settings), pair) for weight in weights)


def _denoise(rule, pair, **settings):
    with (
        mock.patch.object(detail, "fitted_rule", lambda: rule),
        mock.patch.object(noise_stages, "fitted_rule", lambda: rule),
        warnings.catch_warnings(action="ignore"),
    ):
        return nr.denoise(pair.noisy, protect=False, volume=pair.noisy.ndim == 3, **settings)


def _example(rng, rule, pair, reference, refine):
    """For some blocks of the last recovery in a run: the features, the bands, and the noise."""
    with (
        mock.patch.object(detail, "evidence", wraps=detail.evidence) as evidence,
        mock.patch.object(detail, "in_parallel", lambda work, items: list(map(work, items))),
    ):
        chosen = _denoise(rule, pair, refine=refine).recipe.chosen
    planes = pair.clean.reshape(-1, *pair.clean.shape[-2:])
    middle = len(planes) // 2
    observed, *rest = evidence.call_args_list[middle - len(planes)].args
    bands, features, of_noise = detail.evidence(observed, *rest)
    error = observed - (planes[middle] - chosen["centre"]) / chosen["spread"]
    terms = np.array([*bands, error]) * chosen["spread"] / reference**0.5
    side = len(features)
    rows, columns = np.divmod(np.resize(rng.permutation(side**2), _BLOCKS), side)
    blocks = terms.reshape(-1, side, 2, side, 2)[:, rows, :, columns].reshape(_BLOCKS, -1, 4)
    features = np.hstack([np.tile(of_noise, (_BLOCKS, 1)), features[rows, :, columns]])
    return features.astype("f4"), blocks.transpose(2, 0, 1).astype("f4")


def _relative_error(table, features, blocks):
    shares = (features @ table.T).clip(0, 1)
    return jnp.square(blocks[..., -1] - (shares * blocks[..., :-1]).sum(axis=-1)).mean()


def _unchanged(bands):
    """A table that nearly keeps the result that it is given. At 0 and 1 the shares have no gradient."""
    table = np.zeros((bands, 2 + 5 * len(SIGMAS)), "f4")
    table[:, 0] = np.where(np.arange(bands) < len(SIGMAS), 0.95, 0.05)
    return table


def _fit_table(rng, examples, steps):
    arrays = [np.array(part) for part in zip(*examples, strict=True)]
    unchanged = _unchanged(arrays[1].shape[-1] - 1)  # The decay pulls towards it.
    schedule = optax.warmup_cosine_decay_schedule(0, 0.006, steps // 20, steps)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adamw(schedule, weight_decay=_DECAY))

    def loss(change, batch):
        # About the mean in dB, but that an image which is far ahead of the reference counts for less.
        errors = jax.vmap(_relative_error, (None, 0, 0))(unchanged + change, *batch)
        return jnp.log(errors + 0.3).mean()

    @jax.jit
    def step(change, state, batch):
        updates, state = optimiser.update(jax.grad(loss)(change, batch), state, change)
        return change + updates, state

    change = np.zeros_like(unchanged)
    state = optimiser.init(change)
    for chosen in rng.integers(len(examples), size=(steps, _BATCH)):
        change, state = step(change, state, [part[chosen] for part in arrays])
    return unchanged + np.asarray(change)


def _fit_weight(rule, pairs):
    """Each pair's error is interpolated between the weights that are tried on it."""
    errors, powers = [], []
    for pair in pairs:
        results = [_denoise(rule._replace(weight=_FIRST_WEIGHT * k**2), pair) for k in _TRIED_WEIGHTS]
        errors.append([np.log(_error(result, pair)) for result in results])
        model = NoiseModel(**results[0].recipe.chosen["noise_model"])
        powers.append(band_variances(model.spectrum())[1])
    parabolas = np.polynomial.polynomial.polyfit(np.log(_TRIED_WEIGHTS), np.transpose(errors), 2)

    def mean_error(roots):
        logs = (np.log(powers @ roots**2) - np.log(np.array(powers) @ _FIRST_WEIGHT)) / 2
        logs = logs.clip(*np.log(_TRIED_WEIGHTS)[[0, -1]])
        ridge = 0.005 * sum(
            roots**4
        )  # The bands' powers are strongly correlated, and this shares the weight.
        return np.polynomial.polynomial.polyval(logs, parabolas, tensor=False).mean() + ridge

    roots = optimize.minimize(mean_error, np.sqrt(_FIRST_WEIGHT + 0.01), method="Nelder-Mead").x
    return np.square(roots, dtype="f4")


def _fit_patch_constants(rule, pairs):
    def mean_error(constants):
        tried = rule._replace(patch_constants=constants)
        return np.mean([np.log(_error(_denoise(tried, pair, refine=True), pair)) for pair in pairs])

    return min(_TRIED_PATCH_CONSTANTS, key=mean_error)


def fit(rng, pairs, white_pairs, volumes, steps):
    plain, refined = (_unchanged(bands * len(SIGMAS)) for bands in (2, 3))
    rule = detail.Rule(_FIRST_WEIGHT, plain, refined, _TRIED_PATCH_CONSTANTS[0], refined)
    cases, volume_cases = ([(pair, _tuned_error(pair)) for pair in each] for each in (pairs, volumes))

    def table(cases, refine=False):
        return _fit_table(rng, [_example(rng, rule, *case, refine) for case in cases], steps)

    rule = rule._replace(after_solver=table(cases[::2]))
    rule = rule._replace(weight=_fit_weight(rule, pairs[::5]))
    rule = rule._replace(after_solver=table(cases), after_volume_solver=table(volume_cases))
    rule = rule._replace(after_patches=table(cases, refine=True))
    return rule._replace(patch_constants=_fit_patch_constants(rule, white_pairs))
