"""Fitting the two networks that describe the noise."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy import fft

from napari_restore.estimation import noise_network as network
from napari_restore.estimation.noise_features import ENERGIES, LOG_SCALE, SHAPES, Cells, Scale, as_cells
from napari_restore.estimation.noise_network import FREQUENCIES

# For each side of an image: its share of the examples, and how many are in a batch.
SIDES = {32: (0.1, 48), 64: (0.27, 32), 128: (0.5, 16), 256: (0.13, 6)}
_CELL, _IMAGE, _MAP = 48, 96, 24  # widths of the layers
_LEAST_POWER = 0.004  # of the mean power. Less makes no difference to a denoiser.
_LEAST_VARIANCE = 1e-4  # of a typical cell's energy


def spectrum_targets(noise):
    """The log power and its anisotropy at each of the frequencies, and how far each can be trusted."""
    y, x = np.meshgrid(*[np.arange(len(noise)) / (2 * len(noise))] * 2, indexing="ij")
    power = np.square(fft.dctn(noise - noise.mean(), norm="ortho")).ravel() / (noise.var() + 1e-30)
    ring = np.digitize(np.hypot(y, x), (FREQUENCIES[1:] + FREQUENCIES[:-1]) / 2).ravel()
    count = np.bincount(ring, minlength=len(FREQUENCIES))

    def mean(weights):
        sums = (
            np.bincount(ring, values, len(count)) for values in (power * weights.ravel(), weights.ravel())
        )
        return np.log(next(sums) / (next(sums) + 1e-9) + _LEAST_POWER)

    # Over the two halves of the directions, the mean of cos(2 angle) differs by 4 / pi.
    anisotropy = (mean(x > y) - mean(x < y)) * np.pi / 4
    return np.array([mean(np.ones_like(x)), anisotropy, count / (count + 30) * noise.any()], "f4")


def example(pair):
    """Features and targets, or None for a constant image."""
    cells = Cells.of(
        (pair.noisy - pair.noisy.mean()) / (pair.noisy.std() or 1), np.ones(pair.noisy.shape, bool)
    )
    scale = Scale.of([cells])
    if not scale.energy:
        return None
    noise = (pair.noisy - pair.clean) / pair.noisy.std()
    variance = np.square(as_cells(noise)).mean(axis=1) / scale.energy
    variance += 0.01 * variance.mean() + _LEAST_VARIANCE
    parts = scale.brightness(cells), variance, spectrum_targets(noise), pair.has_floor
    return scale.features(cells).astype("f2"), *(np.asarray(part, "f4") for part in parts)


def draw_examples(simulator, count):
    """Arrays of examples for each side."""
    groups = {}
    for side, (share, _) in SIDES.items():
        found = filter(None, (example(simulator.draw(side)) for _ in range(max(round(share * count), 2))))
        groups[side] = [np.array(part) for part in zip(*found, strict=True)]
    return groups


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
        "curve": 1.5 * curve_misfit,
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
    batches = np.array([len(parts[0]) / SIDES[side][1] for side, parts in groups.items()])
    for number, side in enumerate(rng.choice(list(groups), steps, p=batches / batches.sum()), 1):
        chosen = rng.integers(len(groups[side][0]), size=SIDES[side][1])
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
