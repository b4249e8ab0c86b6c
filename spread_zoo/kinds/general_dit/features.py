"""What the DiT-MOO for any size reads. No feature depends on the order of the variables, or on the outputs' units.

The bare numbers here only bring features to about 1. To change one is to need new weights.
"""

import numpy as np
from scipy.special import ndtr

from spread_zoo.engine.trust_region.regions import Step
from spread_zoo.kinds.general_dit.frame import TINY, LocalCoordinates, rms
from spread_zoo.kinds.general_dit.network import Context
from spread_zoo.surrogates.gp import LocalModel
from spread_zoo.surrogates.linear import squared_distances
from spread_zoo.surrogates.neighbourhood import FAILURE

NEAREST, FAILURES = 8, 3  # points that a trial reads for their nearness, and the most of them that may have failed
RANKS = np.array([0, 1, 2, 4, 7, 11, 17, 26])  # and those that it reads for their merit
LATEST = 300  # evaluations that these are chosen from
MEMORY = 0.75  # of the models' track record
CLIP = 8.0


def _signed_log(x: np.ndarray) -> np.ndarray:
    return np.arcsinh(x) / 2


def _log(x: np.ndarray, least: float = 0.01) -> np.ndarray:
    return np.log(x + least) / 2


def _stacked(*columns: np.ndarray | float) -> np.ndarray:
    """Features along a new last axis, each broadcast to the first one's shape."""
    table = np.empty((*np.shape(columns[0]), len(columns)), np.float32)
    for j, column in enumerate(columns):
        table[..., j] = column
    return np.nan_to_num(table, copy=False).clip(-CLIP, CLIP)


def _direction(x: np.ndarray) -> np.ndarray:
    return x / (rms(x)[..., None] + TINY)


def _shortened(steps: np.ndarray) -> np.ndarray:
    return steps / np.sqrt(1 + (rms(steps)[..., None] / 3) ** 2)


class TrackRecord:
    """Fading means of how the models' predictions turned out."""

    def __init__(self) -> None:
        self.means = np.zeros(6)
        self._last: tuple[LocalModel, np.ndarray, int] | None = None

    def update(self, step: Step) -> None:
        last, self._last = self._last, (step.model, step.outputs, int(step.known.number.max()))
        if last is None:
            return
        model, outputs, number = last
        new = step.known[step.known.number > number]
        if not len(new):
            return
        real, m = outputs != FAILURE, new.F.shape[1]
        errors = np.hstack([new.F, new.G])[:, outputs[real]] - model.mean(new.U)[:, real]
        errors = np.nan_to_num(errors / (model.deviations(new.U)[:, real] + TINY)).clip(-100, 100)
        latest = [2 * (new.violation > 0).mean(), 2 * np.isin(new.number, step.front.number).mean()]
        for part in (errors[:, :m], errors[:, m:]):
            latest += [2 * _log(np.abs(part), 0.1).mean(), 2 * np.tanh(part / 2).mean()] if part.size else [0, 0]
        self.means += (1 - MEMORY) * (np.array(latest) - self.means)


class Features:
    def __init__(self, frame: LocalCoordinates) -> None:
        self.frame = frame
        ends, m = frame.ends, frame.m
        self.own_deviations = frame.deviations(frame.step.solved[:, None])
        self.deviation = np.linalg.norm(ends.weights[:, 1:] * self.own_deviations[..., :m], axis=2)
        self.promise = frame.before - ends.goal[:, 1:]
        self.stake = np.abs(self.promise) + self.deviation + 1e-3 * frame.swing  # (B, 1) the unit of gains
        # How much a step of one unit could change each constraint. (B, 1, k)
        self.reach = rms(ends.jacobian[:, 1:, m:]) * frame.unit[:, None, None] * frame.d + TINY

    def context(self, record: TrackRecord) -> Context:
        frame = self.frame
        known = frame.step.known[-LATEST:]
        goals = frame.goal(known.F[None])
        # Each point's place by merit, from 0: the feasible by the goal, and then the others by their violation.
        order = np.lexsort((goals, np.broadcast_to(known.violation, goals.shape)))
        offsets, points = self._points(goals, order)
        corners = frame.steps(np.where(frame.movable, np.array([[0.0], [1.0]]), frame.centres[:, None]))
        room = np.sort(corners, 1).swapaxes(1, 2)
        moves, coordinates = self._coordinates(room, goals)
        return Context(moves, coordinates, room.astype(np.float32), offsets, points, self._trial(record))

    def _points(self, goals: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frame, step = self.frame, self.frame.step
        known, N = step.known[-LATEST:], goals.shape[1]
        failed = step.failed[np.argsort(squared_distances(frame.centres, step.failed), 1)[:, :FAILURES]]
        near = np.argsort(squared_distances(frame.centres, known.U), 1, kind="stable")[:, np.arange(NEAREST) % N]
        rows = np.hstack([order[:, np.minimum(RANKS, N - 1)], near])
        U, works = known.U[rows], np.ones(rows.shape)
        if count := failed.shape[1]:
            U[:, -count:], works[:, -count:] = failed, 0
        steps = frame.steps(U)
        distance = rms(steps)
        lag = (np.take_along_axis(goals, rows, 1) - frame.before) * works
        slope = frame.ends.gradient[:, :1]
        linear = ((U - frame.centres[:, None]) * slope).sum(2)
        limits = step.outputs[frame.m :]
        real = limits != FAILURE
        excess = (known.G[rows][..., limits[real] - frame.m] / self.reach[..., real]).max(2, initial=-3)
        points = _stacked(
            _signed_log(lag / self.stake),
            _signed_log(3 * lag / (frame.swing * (distance + 0.1))),
            _signed_log(3 * (lag - linear) / (frame.swing * (distance**2 + 0.1))) * works,
            _signed_log(10 * excess) * works,
            (known.violation[rows] > 0) * works,
            1 - works,
            _log(distance, 0.05),
            2 * (_direction(steps) * _direction(frame.steps(step.solved[:, None]))).mean(2),
            2 * (_direction(U - frame.centres[:, None]) * _direction(slope)).mean(2),
            _log((N - rows) / 10) * works,
            np.isin(known.number, step.front.number)[rows] * works,
            np.arange(rows.shape[1]) < len(RANKS),
        )
        return _shortened(steps).swapaxes(1, 2).astype(np.float32), points

    def _coordinates(self, room: np.ndarray, goals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frame, step, ends, m = self.frame, self.frame.step, self.frame.ends, self.frame.m
        side, unit, U = frame.side, frame.unit[:, None], step.known.U[-LATEST:]
        downhill = -ends.gradient * side[:, None]
        downhill *= np.where(downhill > 0, room[:, None, :, 1] > 0, room[:, None, :, 0] < 0)
        normals = _direction(ends.jacobian[:, 1, m:])
        pressure = np.exp(5 * np.minimum(ends.values[:, 1, m:] / self.reach[:, 0], 0))[..., None]
        # The slope of the goal's ranks across the run, which ripples and noise do not hide.
        centred, ranks = U - U.mean(0), goals.argsort(1).argsort(1)
        trend = ranks @ centred @ np.linalg.inv(centred.T @ centred + 0.05 * np.eye(frame.d))
        moves = _stacked(
            frame.steps(step.solved[:, None])[:, 0],
            _direction(downhill[:, 0]),
            _direction(downhill[:, 1]),
            -(pressure * normals).sum(1) * side / np.sqrt(1 + pressure.sum(1)),
            -_direction(trend) * side,
            _shortened((step.front.U.mean(0) - frame.centres) * side / unit),
            np.minimum(room[..., 1], 4) / 2,
        )
        weights, stretch = ends.weights[:, 0], np.log(step.model.stretch)
        pull = (weights[..., None] * np.abs(ends.jacobian[:, 0, :m])).sum(1)
        shares = weights * rms(ends.jacobian[:, 0, :m]) + TINY
        levels = step.space.levels * ~step.space.continuous
        coordinates = _stacked(
            _log(room[..., 1], 0.05),
            _log(-room[..., 0], 0.05),
            side,
            2 * frame.centres - 1,
            _log(_direction(pull)),
            np.abs(ends.gradient[:, 0]) / (pull + TINY),
            _log((pressure * normals**2).sum(1), 0.05),
            shares @ (stretch[:m] - stretch[:m].mean(1, keepdims=True)) / shares.sum(1, keepdims=True),
            _log(step.front.U.std(0) / unit, 0.05),
            _log(U[-4 * frame.d :].std(0) / unit, 0.05),
            np.where(levels > 0, np.log1p(1 / (np.maximum(levels, 1) * unit)), 0),
        )
        return moves, coordinates

    def _trial(self, record: TrackRecord) -> np.ndarray:
        frame, step, m = self.frame, self.frame.step, self.frame.m
        plans, stake = step.plans, self.stake[:, 0]
        noise = np.array([fit.noise for fit in step.model.fits[:m]])
        return _stacked(
            np.log(frame.unit) / 2 + 1,
            _log(frame.length / frame.radius),
            np.log(frame.radius / [plan.region.radius for plan in plans]),
            _log(stake / frame.swing[:, 0]),
            self.promise[:, 0] / stake,
            _log(self.deviation[:, 0] / stake),
            _signed_log(np.array([plan.region.gain for plan in plans]) / stake),
            _log(stake, 1e-5) / 2 + 1,
            np.array([plan.goal.direction is not None for plan in plans]),
            np.array([plan.region.centre is not None for plan in plans]),
            np.array([plan.violation > 0 for plan in plans]),
            np.log1p((frame.ends.values[:, 1, m:] > -0.2 * self.reach[:, 0]).sum(1)),
            float(FAILURE in step.outputs),
            _log(noise.max(), 1e-3) + 2,
            np.log(min(frame.d, 24) / 8),
            np.log(min(len(step.known) / frame.d, 25) / 8),
            *record.means,
        )

    def candidates(self, U: np.ndarray) -> np.ndarray:
        """Of designs (B, C, d), the first of which are the models' own."""
        frame, m = self.frame, self.frame.m
        at, deviations, steps = frame.slopes(U), frame.deviations(U) + TINY, frame.steps(U)
        gain, deviation = frame.before - at.goal, np.linalg.norm(at.weights * deviations[..., :m], axis=2) + TINY
        z, sureness = gain / deviation, at.values[..., m:] / deviations[..., m:]
        expected = gain * ndtr(z) + deviation * np.exp(-(z**2) / 2) / (2 * np.pi) ** 0.5
        failure = frame.step.outputs[m:] == FAILURE
        apart = np.abs(squared_distances(U.reshape(-1, frame.d), frame.step.known.U[-LATEST:]).min(1)) / frame.d
        overall = (frame.ends.weights[:, 1:] * (frame.ends.values[:, 1:, :m] - at.values[..., :m])).sum(2)
        return _stacked(
            _signed_log(3 * gain / self.stake),
            _log(deviation / self.stake),
            _signed_log(z),
            _log(np.abs(expected) / self.stake),
            _signed_log(3 * overall / self.stake),
            _log(ndtr(-sureness).prod(2)),
            _signed_log(sureness.max(2, initial=-10)),
            _signed_log(30 * (at.values[..., m:] / self.reach).max(2, initial=-1)),
            _signed_log(30 * ((at.values[..., m:] + 2 * deviations[..., m:]) / self.reach).clip(0).sum(2)),
            2 * (at.values[..., m:][..., failure] + 0.5).sum(2),
            2 * _log(rms(steps), 0.03),
            2 * _log(rms(steps - steps[:, :1]), 0.1),
            2 * _log(np.sqrt(apart).reshape(gain.shape) / frame.unit[:, None], 0.03),
            np.arange(U.shape[1]) == 0,
        )
