"""The inputs of the `general-dit` network. None depends on the order of the variables or on the outputs' units.

The unnamed numbers here scale the features to about 1. Changing one requires new weights.
"""

import numpy as np
from scipy.special import ndtr

from spread_zoo.engine.trust_region.regions import SolvedTrials
from spread_zoo.kinds.general_dit.coordinates import TINY, LocalCoordinates, rms
from spread_zoo.kinds.general_dit.network import TrialContext
from spread_zoo.kinds.layers import stack_features
from spread_zoo.surrogates.linear import squared_distances
from spread_zoo.surrogates.neighbourhood import FAILURE

LATEST = 300  # a trial reads points from among this many of the latest evaluations:
RANKS = np.array([0, 1, 2, 4, 7, 11, 17, 26])  # those with these ranks for its goal,
NEAREST, MAX_FAILED = 8, 3  # and this many near its centre, of which this many may be failed designs
DECAY = 0.75  # of the moving averages in `TrackRecord`
CLIP = 8.0


def _signed_log(x: np.ndarray) -> np.ndarray:
    return np.arcsinh(x) / 2


def _log(x: np.ndarray, offset: float = 0.01) -> np.ndarray:
    return np.log(x + offset) / 2


def _stacked(*features: np.ndarray | float) -> np.ndarray:
    return np.nan_to_num(stack_features(*features), copy=False).clip(-CLIP, CLIP)


def _direction(x: np.ndarray) -> np.ndarray:
    return x / (rms(x)[..., None] + TINY)


def _shortened(steps: np.ndarray) -> np.ndarray:
    return steps / np.sqrt(1 + (rms(steps)[..., None] / 3) ** 2)


class TrackRecord:
    """Moving averages of the new designs' success, and of the size and sign of the Gaussian processes' errors."""

    def __init__(self) -> None:
        self.means = np.zeros(6)
        self._last: SolvedTrials | None = None

    def update(self, solved: SolvedTrials) -> None:
        last, self._last = self._last, solved
        if last is None or not len(new := solved.known[solved.known.number > last.known.number.max()]):
            return
        measured, m, V = last.outputs != FAILURE, new.F.shape[1], last.warp(solved.warp.inverse(new.U))
        errors = np.hstack([new.F, new.G])[:, last.outputs[measured]] - last.model.mean(V)[:, measured]
        errors = np.nan_to_num(errors / (last.model.deviations(V)[:, measured] + TINY)).clip(-100, 100)
        latest = [2 * (new.violation > 0).mean(), 2 * np.isin(new.number, solved.front.number).mean()]
        for part in (errors[:, :m], errors[:, m:]):
            latest += [2 * _log(np.abs(part), 0.1).mean(), 2 * np.tanh(part / 2).mean()] if part.size else [0, 0]
        self.means += (1 - DECAY) * (np.array(latest) - self.means)


class TrialFeatures(LocalCoordinates):
    """The features of a batch of trials and of candidate designs for them, in the trials' local coordinates."""

    def __init__(self, solved: SolvedTrials) -> None:
        super().__init__(solved)
        ends, m = self.ends, self.m
        self.known = solved.known[-LATEST:]
        # The GP step's predicted gain and its standard deviation, and from them the unit of gains. Each is (B, 1).
        self.gp_gain = self.baseline - ends.goal[:, 1:]
        self.gp_std = np.linalg.norm(ends.weights[:, 1:] * self.deviations(solved.designs[:, None])[..., :m], axis=2)
        self.gain_scale = np.abs(self.gp_gain) + self.gp_std + 1e-3 * self.goal_scale
        # How much a step of one unit could change each constraint, (B, 1, K - m).
        self.constraint_scale = rms(ends.jacobian[:, 1:, m:]) * self.unit[:, None, None] * self.d + TINY

    def context(self, record: TrackRecord) -> TrialContext:
        goals = self.goal(self.known.F[None])
        offsets, points = self._of_points(goals)
        corners = self.steps(np.where(self.movable, np.array([[0.0], [1.0]]), self.centres[:, None]))
        room = np.sort(corners, 1).swapaxes(1, 2)
        moves, coordinates = self._of_coordinates(room, goals)
        return TrialContext(moves, coordinates, room.astype(np.float32), offsets, points, self._of_trials(record))

    def _of_points(self, goals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        solved, known, N = self.solved, self.known, len(self.known)
        order = np.lexsort((goals, np.broadcast_to(known.violation, goals.shape)))  # by violation, then by the goal
        failed = solved.failed[np.argsort(squared_distances(self.centres, solved.failed), 1)[:, :MAX_FAILED]]
        near = np.argsort(squared_distances(self.centres, known.U), 1, kind="stable")[:, np.arange(NEAREST) % N]
        rows = np.hstack([order[:, np.minimum(RANKS, N - 1)], near])
        U, works = known.U[rows], np.ones(rows.shape)
        if count := failed.shape[1]:
            U[:, -count:], works[:, -count:] = failed, 0
        steps = self.steps(U)
        distance = rms(steps)
        regret = (np.take_along_axis(goals, rows, 1) - self.baseline) * works
        gradient = self.ends.gradient[:, :1]
        linear = ((U - self.centres[:, None]) * gradient).sum(2)
        limits = solved.outputs[self.m :]
        measured = limits != FAILURE
        excess = known.G[rows][..., limits[measured] - self.m] / self.constraint_scale[..., measured]
        points = _stacked(
            _signed_log(regret / self.gain_scale),
            _signed_log(3 * regret / (self.goal_scale * (distance + 0.1))),
            _signed_log(3 * (regret - linear) / (self.goal_scale * (distance**2 + 0.1))) * works,
            _signed_log(10 * excess.max(2, initial=-3)) * works,
            (known.violation[rows] > 0) * works,
            1 - works,
            _log(distance, 0.05),
            2 * (_direction(steps) * _direction(self.gp_step)).mean(2),
            2 * (_direction(U - self.centres[:, None]) * _direction(gradient)).mean(2),
            _log((N - rows) / 10) * works,
            np.isin(known.number, solved.front.number)[rows] * works,
            np.arange(rows.shape[1]) < len(RANKS),
        )
        return _shortened(steps).swapaxes(1, 2).astype(np.float32), points

    def _of_coordinates(self, room: np.ndarray, goals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        solved, ends, m, sign, unit, U = self.solved, self.ends, self.m, self.sign, self.unit[:, None], self.known.U
        downhill = -ends.gradient * sign[:, None]
        downhill *= np.where(downhill > 0, room[:, None, :, 1] > 0, room[:, None, :, 0] < 0)
        normals = _direction(ends.jacobian[:, 1, m:])
        activity = np.exp(5 * np.minimum(ends.values[:, 1, m:] / self.constraint_scale[:, 0], 0))[..., None]
        # A linear regression of the goal's ranks over the run, which is robust to ripples and noise.
        centred, ranks = U - U.mean(0), goals.argsort(1).argsort(1)
        trend = ranks @ centred @ np.linalg.inv(centred.T @ centred + 0.05 * np.eye(self.d))
        moves = _stacked(
            self.gp_step[:, 0],
            _direction(downhill[:, 0]),
            _direction(downhill[:, 1]),
            -(activity * normals).sum(1) * sign / np.sqrt(1 + activity.sum(1)),
            -_direction(trend) * sign,
            _shortened((solved.front.U.mean(0) - self.centres) * sign / unit),
            np.minimum(room[..., 1], 4) / 2,
        )
        weights, stretch = ends.weights[:, 0], np.log(self.model.stretch)
        sensitivity = (weights[..., None] * np.abs(ends.jacobian[:, 0, :m])).sum(1)
        shares = weights * rms(ends.jacobian[:, 0, :m]) + TINY
        levels = solved.space.levels * ~solved.space.continuous
        coordinates = _stacked(
            _log(room[..., 1], 0.05),
            _log(-room[..., 0], 0.05),
            sign,
            2 * self.centres - 1,
            _log(_direction(sensitivity)),
            np.abs(ends.gradient[:, 0]) / (sensitivity + TINY),
            _log((activity * normals**2).sum(1), 0.05),
            shares @ (stretch[:m] - stretch[:m].mean(1, keepdims=True)) / shares.sum(1, keepdims=True),
            _log(solved.front.U.std(0) / unit, 0.05),
            _log(U[-4 * self.d :].std(0) / unit, 0.05),
            np.where(levels > 0, np.log1p(1 / (np.maximum(levels, 1) * unit)), 0),
        )
        return moves, coordinates

    def _of_trials(self, record: TrackRecord) -> np.ndarray:
        trials, scale, m = self.solved.trials, self.gain_scale[:, 0], self.m
        return _stacked(
            np.log(self.unit) / 2 + 1,
            _log(self.length / self.radius),
            np.log(self.radius / [trial.region.radius for trial in trials]),
            _log(scale / self.goal_scale[:, 0]),
            self.gp_gain[:, 0] / scale,
            _log(self.gp_std[:, 0] / scale),
            _signed_log(np.array([trial.region.gain for trial in trials]) / scale),
            _log(scale, 1e-5) / 2 + 1,
            np.array([trial.goal.direction is not None for trial in trials]),
            np.array([trial.region.centre is not None for trial in trials]),
            np.array([trial.violation > 0 for trial in trials]),
            np.log1p((self.ends.values[:, 1, m:] > -0.2 * self.constraint_scale[:, 0]).sum(1)),
            float(FAILURE in self.solved.outputs),
            _log(np.max([fit.noise for fit in self.model.fits[:m]]), 1e-3) + 2,
            np.log(min(self.d, 24) / 8),
            np.log(min(len(self.solved.known) / self.d, 25) / 8),
            *record.means,
        )

    def of_candidates(self, U: np.ndarray) -> np.ndarray:
        """Return the features of candidate designs (B, C, d). Each trial's first candidate is its GP step."""
        m, at, deviations, steps = self.m, self.linearised(U), self.deviations(U) + TINY, self.steps(U)
        G, G_std = at.values[..., m:], deviations[..., m:]
        gain, std = self.baseline - at.goal, np.linalg.norm(at.weights * deviations[..., :m], axis=2) + TINY
        z = gain / std
        expected_improvement = gain * ndtr(z) + std * np.exp(-(z**2) / 2) / (2 * np.pi) ** 0.5
        to_known = np.abs(squared_distances(U.reshape(-1, self.d), self.known.U).min(1)) / self.d
        over_gp_step = (self.ends.weights[:, 1:] * (self.ends.values[:, 1:, :m] - at.values[..., :m])).sum(2)
        return _stacked(
            _signed_log(3 * gain / self.gain_scale),
            _log(std / self.gain_scale),
            _signed_log(z),
            _log(np.abs(expected_improvement) / self.gain_scale),
            _signed_log(3 * over_gp_step / self.gain_scale),
            _log(ndtr(-G / G_std).prod(2)),
            _signed_log((G / G_std).max(2, initial=-10)),
            _signed_log(30 * (G / self.constraint_scale).max(2, initial=-1)),
            _signed_log(30 * ((G + 2 * G_std) / self.constraint_scale).clip(0).sum(2)),
            2 * (G[..., self.solved.outputs[m:] == FAILURE] + 0.5).sum(2),
            2 * _log(rms(steps), 0.03),
            2 * _log(rms(steps - steps[:, :1]), 0.1),
            2 * _log(np.sqrt(to_known).reshape(gain.shape) / self.unit[:, None], 0.03),
            np.arange(U.shape[1]) == 0,
        )
