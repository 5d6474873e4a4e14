"""Fitting the two networks that describe the noise."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax

from napari_restore.estimation import noise_network as network
from napari_restore.estimation.noise_features import ENERGIES, LOG_SCALE, SHAPES
from napari_restore.estimation.noise_network import FREQUENCIES

_BATCHES = {32: 48, 64: 32, 128: 16, 256: 6}  # examples, by the side of their images
_CELL, _IMAGE, _MAP = 48, 96, 24  # widths of the layers


def initial_weights(rng, features):
    pooled, context = (network.HEADS + 1) * (_CELL + features), 1 + network.ROUNDS * _IMAGE
    raw = (network.HEADS + 1) * features
    biased = {"cell": (features, _CELL), "head": (context + raw, _IMAGE), "map out": (_MAP, 1)}
    biased |= {"out": (_IMAGE + raw, 6 + 2 * len(FREQUENCIES)), "map noise": (len(FREQUENCIES) + 1, _MAP)}
    plain = {"map": (ENERGIES + SHAPES - 1, _MAP)}
    for number in range(network.ROUNDS):
        biased[f"attention {number}"] = _CELL, network.HEADS
        biased[f"image {number}"] = 1 + number * _IMAGE + pooled, _IMAGE
        if number < network.ROUNDS - 1:
            biased[f"news {number}"], plain[f"cell {number}"] = (_IMAGE, _CELL), (_CELL, _CELL)
    for side in network.MAP_WINDOWS:
        biased |= {f"map trust {side}": (_MAP, 1), f"map around {side}": (_MAP, _MAP)}
        plain[f"map own {side}"] = _MAP, _MAP
    weights = {name: rng.normal(0, shape[0] ** -0.5, shape) for name, shape in (biased | plain).items()}
    weights |= {name: 0.1 * weights[name] for name in ("out", "map out")}
    weights |= {f"{name} bias": np.zeros(shape[1]) for name, shape in biased.items()}
    return {name: jnp.asarray(values, "f4") for name, values in weights.items()}


def _box_mean(values, side):
    """With zeros beyond the border."""
    index = np.arange(len(values))
    window = (abs(index[:, None] - index) <= side // 2).astype("f4") / side
    return window @ (window @ values.reshape(len(values), -1)).reshape(values.shape)


def _misfits(variance, log_model):
    """The log of the factor by which a model is too low overall, and its misfit apart from that factor."""
    ratio = jnp.log(variance) - log_model
    overall = jax.nn.logsumexp(ratio) - np.log(ratio.size)
    return overall, overall - ratio.mean()


def _unevenness(ratio):
    """The two colours of a chessboard give independent readings of each block of 4 x 4 cells."""
    black = np.indices(ratio.shape).sum(axis=0) % 2
    first, second = (
        jnp.log((ratio * colour).reshape(len(ratio) // 4, 4, -1, 4).mean(axis=(1, 3)))
        for colour in (black, 1 - black)
    )
    return jnp.sqrt(jnp.maximum(((first - first.mean()) * (second - second.mean())).mean(), 0))


def _huber(error, width):
    return optax.huber_loss(error, delta=width) / width


def _losses(weights, features, brightness, variance, spectrum, has_floor):
    features, usable, fixed = features.astype("f4"), jnp.ones_like(brightness), jax.lax.stop_gradient
    found = network.summarise(
        weights, features.reshape(1, -1, features.shape[-1]), brightness.reshape(1, -1), usable.reshape(1, -1)
    )
    log_model = found.cell_log_variance(brightness)
    error, curve_misfit = _misfits(variance, log_model)
    expected_error = jnp.exp(found.log_error) + 0.03
    # A denoiser needs the power in each band, so the errors of the level and the spectrum count together.
    band_errors = _huber(spectrum[0] + error - found.log_power, 0.1) + _huber(
        spectrum[0] - found.log_power, 0.1
    )
    log_model, noise = fixed(log_model), fixed(jnp.append(found.log_power, found.unevenness.clip(0.05, 1.5)))
    energy = jnp.exp(LOG_SCALE * features[..., :ENERGIES] - log_model[..., None])
    shape = features[..., ENERGIES : ENERGIES + SHAPES]
    local = network.local_log_variance(weights, energy, shape, usable, noise, _box_mean)
    map_error, map_misfit = _misfits(variance, log_model + local)
    # Each image counts by how well it can be read, so that hopeless ones do not blur the others.
    emphasis = fixed(0.15 / expected_error) ** 0.5
    return {
        "level": emphasis * _huber(error, 0.03),
        "curve": 2.5 * curve_misfit,
        "spectrum": emphasis * (band_errors * spectrum[2]).mean(),
        "anisotropy": 0.3 * (_huber(spectrum[1] - found.anisotropy, 0.1) * spectrum[2]).mean(),
        "unevenness": 0.7 * _huber(_unevenness(variance / jnp.exp(log_model)) - found.unevenness, 0.1),
        "error": 0.1 * (fixed(abs(error)) / expected_error + jnp.log(expected_error)),
        "floor": 0.3 * optax.sigmoid_binary_cross_entropy(found.magnitude, has_floor),
        "map": 2 * map_misfit + 0.3 * _huber(map_error, 0.1),
    }


def fit(rng, groups, steps):
    weights = initial_weights(rng, groups[32][0].shape[-1])
    schedule = optax.warmup_cosine_decay_schedule(0, 1.8e-3, min(300, steps // 2), steps)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adamw(schedule, b2=0.99, weight_decay=0.05))

    @partial(jax.jit, donate_argnums=(0, 1))
    def step(weights, state, batch):
        def total(weights):
            losses = jax.tree.map(jnp.mean, jax.vmap(partial(_losses, weights))(*batch))
            return sum(losses.values()), losses

        gradient, losses = jax.grad(total, has_aux=True)(weights)
        updates, state = optimiser.update(gradient, state, weights)
        return optax.apply_updates(weights, updates), state, losses

    state, recent = optimiser.init(weights), []
    batches = np.array([len(parts[0]) / _BATCHES[side] for side, parts in groups.items()])
    for number, side in enumerate(rng.choice(list(groups), steps, p=batches / batches.sum()), 1):
        chosen = rng.integers(len(groups[side][0]), size=_BATCHES[side])
        weights, state, losses = step(weights, state, [part[chosen] for part in groups[side]])
        recent.append(jax.device_get(losses))
        if number % 3000 == 0 or number == steps:
            print(
                number,
                *(f"{name} {np.mean([r[name] for r in recent]):.3f}" for name in recent[0]),
                flush=True,
            )
            recent = []
    return {name: np.asarray(values, "f2") for name, values in weights.items()}
