"""The controller's inputs: a few features of the structure's state, the load's memory and the random variables.

Nothing here depends on the kind of structure. The features are the directions of the state that best predict the coming
responses, fitted to failing paths.
"""

from typing import Annotated, NamedTuple

import numpy as np
from scipy import fft

from dfp.arrays import Array
from dfp.dynamics.loads import spline
from dfp.dynamics.loads.field import Field
from dfp.dynamics.loads.fir import FirSource
from dfp.dynamics.noise import generator
from dfp.dynamics.system import System
from dfp.methods.work import Record

# The most features of each kind. More can express a better control, which takes more paths to fit and longer to run.
_MOST_SIGNED = 24
_MOST_ONE_SIDED = 8  # of states that keep their sign, such as damage
_MOST_OF_LOAD = 14  # of the load's memory
_MOST_VARIABLES = 24  # random variables
_FEW_SOURCES = 3  # with so few sources of noise each is shifted; with more, at most twice as many directions are
_LAGS = (0, 1, 2, 3, 5, 8, 12, 18)  # decisions ahead, of the responses that the features should predict
_MOST_ROWS = 5000  # of the regression; bounds its cost
_MOST_CHANNELS = 16  # that are predicted, the most important first
_ONE_SIDED = 0.3  # of its root mean square: a slot with such a mean keeps its sign when the load is reversed
_RIDGE = 1e-3  # keeps the regression defined where states are collinear
_WEAKEST_FEATURE = 1e-3  # of the strongest one's standard deviation; weaker ones are dropped
_WHITENING = 0.35  # a feature is divided by its variance to this power; 0.5 would make noise of the weakest ones
_CONSTANT_SLOT = 1e-5  # of its size: a slot that varies less is left out
_PREDICTED_RESPONSES = 4  # the most important ones, whose coming motion the features of the load's memory predict
_LOAD_WEIGHT = 0.5  # on the coming load itself, beside those responses
_WEAKEST_LOAD_FEATURE = 0.02  # of the strongest one's size; weaker ones are dropped
_LOAD_COMPRESSION = 0.25  # a power on their relative sizes, so that weak ones still count
_MOST_FILTER_STATES = 16  # of a load with a filter in state space, which are features as they are
_LOG_SCALE_FROM = 0.1  # of a one-sided slot's usual size: from here up its feature is logarithmic
_WEAKEST_DIRECTION = 0.02  # of the strongest one's variance; the noise is not shifted along weaker ones


class FeatureMap(NamedTuple):
    """Maps a path to its features: of the signed slots, the load, the one-sided slots, random variables, and time."""

    slots: Annotated[Array, "slot"]  # rows of the state
    signed: int  # how many of the slots come first
    softness: Annotated[Array, "slot"]  # the factor on each one-sided slot, before its logarithm is taken
    of_signed: Annotated[Array, "slot + 1, feature"]
    of_others: Annotated[Array, "slot + 1, feature"]
    of_load: Annotated[Array, "feature, memory"]
    directions: Annotated[Array, "source, direction"]  # along which the mean of the noise is shifted
    draws: int  # how many random variables are features


def _reduced_rank_regression(
    values: Annotated[Array, "row, column"], targets: Annotated[Array, "row, target"], most: int
) -> Annotated[Array, "column + 1, feature"]:
    """The affine map to the few combinations of `values` that best predict the `targets`."""
    centre = values.mean(axis=0)
    spread = values.std(axis=0)
    standard = (values - centre) / spread
    gram = standard.T @ standard / len(values)
    slopes = np.linalg.solve(gram + _RIDGE * np.eye(len(gram)), standard.T @ targets / len(values))
    variances, eigenvectors = np.linalg.eigh(slopes.T @ gram @ slopes)
    kept = np.flatnonzero(variances > _WEAKEST_FEATURE**2 * variances.max(initial=0.0))[::-1][:most]
    # Partial whitening: weak directions are scaled up, but stay smaller than the main ones.
    scales = variances[kept] ** _WHITENING * variances.max(initial=1e-300) ** (0.5 - _WHITENING)
    layer = slopes @ eigenvectors[:, kept] / scales / spread[:, None]
    return np.vstack([layer, -centre @ layer])


def _load_features(system: System) -> Annotated[Array, "feature, memory"]:
    load = system.load
    source = load.source
    if not isinstance(source, FirSource):
        rows = np.eye(source.initial_count * load.inputs)
        return rows[:_MOST_FILTER_STATES]
    # The load still to come from the numbers so far, and what the responses will make of it.
    taps = source.taps
    length = source.shape.length
    lags = np.arange(length)[:, None] + np.arange(length - 2, -1, -1) - spline.DELAY - 1
    omega = 2 * np.pi * fft.rfftfreq(2 * length, source.shape.interval)
    gains = system.spectrum.transfer(omega)[:, np.argsort(-system.spectrum.importance)[:_PREDICTED_RESPONSES]]
    load_rows = np.eye(source.rows)[source.sources :] if source.rows > source.sources else np.eye(source.rows)[:1]
    rng = generator(0, "learned/load")
    probes = rng.standard_normal((source.remembered, 2 * _MOST_OF_LOAD))
    blocks = []
    padded = np.concatenate([taps, np.zeros((length + spline.DELAY + 1, *taps.shape[1:]))])  # negative lags find zeros
    for rows, weight in ((gains, 1.0), (np.broadcast_to(load_rows, (len(omega), *load_rows.shape)), _LOAD_WEIGHT)):
        for row in np.moveaxis(rows, 1, 0):
            blocks.append(weight * _leading_rows(padded, lags, row, probes))
    _, singular_values, singular_vectors = np.linalg.svd(np.vstack(blocks), full_matrices=False)
    kept = min(np.count_nonzero(singular_values > _WEAKEST_LOAD_FEATURE * singular_values[0]), _MOST_OF_LOAD)
    return (
        singular_vectors[:kept] * (singular_values[:kept, None] / max(singular_values[0], 1e-300)) ** _LOAD_COMPRESSION
    )


def _leading_rows(taps: Array, lags: Array, gains: Array, probes: Array) -> Array:
    """The leading rows of the map from the remembered numbers to one response's future, scaled to a unit norm."""
    future = np.zeros((len(gains), lags.shape[1], taps.shape[2]), np.complex64)
    for row in np.flatnonzero(np.abs(gains).any(axis=0)):
        future += gains[:, row, None, None] * fft.rfft(taps[:, row].astype(np.float32)[lags], 2 * len(lags), axis=0)
    matrix = np.concatenate([future.real, future.imag]).reshape(2 * len(gains), -1)
    matrix /= np.abs(matrix).max() or 1.0
    basis = np.linalg.qr(matrix @ (matrix.T @ (matrix @ probes.astype(np.float32))))[0]
    rows = (basis.T @ matrix).astype(float)
    return rows / (np.linalg.norm(rows, 2) or 1.0)


def shift_directions(system: System) -> Annotated[Array, "source, direction"]:
    spectrum = system.spectrum
    load = system.load
    if not load.is_joint and load.inputs == 1:
        return np.ones((1, 1))
    root = Field(load.excitation).root(spectrum.omega) if load.is_joint else load.mixing
    gains = spectrum.transfer(spectrum.omega) @ root * np.sqrt(spectrum.load)[:, None, None]
    gains *= (np.sqrt(spectrum.importance) / np.maximum(spectrum.deviation, 1e-300))[:, None]
    variances, eigenvectors = np.linalg.eigh(np.einsum("fci,fcj->ij", gains, gains.conj()).real)
    # A nonlinear structure may respond to directions that its linearisation does not.
    if len(variances) <= _FEW_SOURCES:
        return np.eye(len(variances))
    strong = np.count_nonzero(variances > _WEAKEST_DIRECTION * variances[-1])
    return eigenvectors[:, ::-1][:, : np.clip(strong, 1, 2 * _FEW_SOURCES)]


def _regression_rows(
    states: Annotated[Array, "decision, slot, path"],
    responses: Annotated[Array, "decision, channel, path"],
    is_live: Annotated[Array, "decision, path"],
) -> tuple[Annotated[Array, "row, slot"], Annotated[Array, "row, target"]]:
    """The states before failure, and the standardised responses that follow them."""
    decisions, paths = np.nonzero(is_live & np.isfinite(states).all(axis=1))
    if len(paths) < 2:
        return np.zeros((2, states.shape[1])), np.zeros((2, len(_LAGS) * responses.shape[1]))
    # A path that runs away after its failure would dominate the fit.
    largest = np.abs(responses[decisions, :, paths]).max(axis=0)
    drawn = slice(None, None, len(paths) // _MOST_ROWS + 1)
    decisions, paths = decisions[drawn], paths[drawn]
    ahead = np.minimum(decisions[:, None] + _LAGS, len(states) - 1)
    targets = np.nan_to_num(responses[ahead, :, paths[:, None]]).clip(-largest, largest).astype(float)
    spreads = targets.std(axis=0).max(axis=0)
    # A small response counts for more than its size, but for less than a large one.
    targets = (targets - targets.mean(axis=0)) / np.sqrt(np.maximum(spreads * spreads.max(), 1e-300))
    return states[decisions, :, paths].astype(float), targets.reshape(len(paths), -1)


def fit_feature_map(
    system: System,
    states: Annotated[Array, "decision, slot, path"],
    responses: Annotated[Array, "decision, channel, path"],
    is_live: Annotated[Array, "decision, path"],
    is_odd: bool,
) -> FeatureMap:
    """From the states and the responses at the same times, and whether each path has yet to fail."""
    peaks = np.abs(np.where(is_live[:, None], responses, 0.0)).max(axis=0).mean(axis=1)
    main = np.argsort(-peaks, kind="stable")[:_MOST_CHANNELS]
    values, targets = _regression_rows(states, responses[:, main], is_live)
    sizes = np.sqrt(np.mean(values**2, axis=0))
    varies = values.std(axis=0) > _CONSTANT_SLOT * sizes
    one_sided = np.abs(values.mean(axis=0)) > _ONE_SIDED * sizes
    signed = np.flatnonzero(varies & ~(one_sided & is_odd))
    others = np.flatnonzero(varies & one_sided)
    of_signed = _reduced_rank_regression(values[:, signed], targets, _MOST_SIGNED)
    of_signed[-1] *= not is_odd
    softness = 1 / (_LOG_SCALE_FROM * np.mean(np.abs(values[:, others]), axis=0))
    logs = np.sign(values[:, others]) * np.log1p(np.abs(values[:, others] * softness))
    of_others = _reduced_rank_regression(logs, (logs - logs.mean(axis=0)) / logs.std(axis=0), _MOST_ONE_SIDED)
    draws = min(system.load_draws.stop, _MOST_VARIABLES)
    return FeatureMap(
        np.append(signed, others),
        len(signed),
        softness,
        of_signed,
        of_others,
        _load_features(system),
        shift_directions(system),
        draws,
    )


def as_record(feature_map: FeatureMap) -> Record:
    return {name: np.asarray(value) for name, value in feature_map._asdict().items()}


def from_record(record: Record) -> FeatureMap:
    return FeatureMap(
        record["slots"],
        int(record["signed"]),
        record["softness"],
        record["of_signed"],
        record["of_others"],
        record["of_load"],
        record["directions"],
        int(record["draws"]),
    )
