"""Families from physics, in torch. Each can also be had as a black box, and with a changed simulator.

The reference points, the test tasks and the held-out families were fixed before anything was tuned.
"""

from functools import partial
from math import pi, sqrt

import numpy as np
import torch

import spread_zoo as sz
from spread_zoo.benchmarks import families as built_in
from spread_zoo.benchmarks import truss as ten_bars

TUNING = ["servo", "truss", "suspension", "lamp"]
HELD_OUT = ["cantilever", "heat-sink"]  # never tuned on


def servo(X, T, changed=False):
    """A PID controller with a notch, on a drive with a resonance and a delay. A worn drive is softer and slower."""
    kp, ki, kd, lag, notch, depth, width = X.T[..., None]
    inertia, resonance, delay = T.T[..., None]
    if changed:
        resonance, delay = 0.7 * resonance, delay + 0.006
    omega = torch.logspace(-1.5, 3, 300, dtype=X.dtype, device=X.device)
    s = 1j * omega
    plant = resonance**2 / (s**2 + 0.1 * resonance * s + resonance**2) * torch.exp(-delay * s) / (inertia * s**2 + s)
    zeros, poles = (s**2 + 2 * damping * notch * s + notch**2 for damping in (depth * width, width))
    controller = (kp + ki / s + kd * s) / (lag * s + 1) * zeros / poles
    distance = 1 + plant * controller
    # Nyquist's criterion: from two integrators, the phase of a stable loop's 1 + L rises by half a turn.
    stable = torch.angle(distance[:, 1:] / distance[:, :-1]).sum(1).sub(pi).abs() < pi
    size = distance.abs()
    return {
        "ln_error": torch.trapezoid((plant.abs() / size / omega) ** 2, omega).log() / 2,  # after a step in the load
        "ln_noise": torch.trapezoid((controller.abs() / size) ** 2, omega).log() / 2,
        "ms": torch.where(stable, (1 / size.amin(1)).clamp(max=20), 20 + size.amin(1)),
    }


def truss(X, T, changed=False):
    """The ten-bar truss under two loads. The changed one is of a softer alloy, and is also pulled outwards."""
    spans = ten_bars.NODES[ten_bars.BARS[:, 1]] - ten_bars.NODES[ten_bars.BARS[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    ends = np.eye(6)[ten_bars.BARS[:, 1]] - np.eye(6)[ten_bars.BARS[:, 0]]
    stretch = X.new_tensor(np.einsum("bn,bk->bnk", ends, spans / lengths[:, None]).reshape(10, -1)[:, :8])
    lengths, young = X.new_tensor(lengths), 0.85e4 if changed else 1e4
    loads = -T @ X.new_tensor(np.eye(8)[[3, 7]]) + (80 if changed else 0) * X.new_tensor(np.eye(8)[0])
    moves = torch.linalg.solve((stretch.T * (young * X / lengths)[:, None]) @ stretch, loads[..., None])[..., 0]
    stresses = (young * (moves @ stretch.T) / lengths).abs()
    named = {f"stress{i}": stress for i, stress in enumerate(stresses.T, 1)}
    return {"weight": 0.1 * X @ lengths, "deflection": moves.abs().amax(1), **named}


def suspension(X, T, changed=False):
    """Half a car with a sprung seat on a rough road. The changed one has stiffer tyres and weaker dampers."""
    speed, body = T.T[..., None]
    tyre, wear = (2.6e5, 0.6) if changed else (2e5, 1.0)
    hertz = X.new_tensor(np.geomspace(0.4, 20, 32))
    s = 2j * pi * hertz
    links = X.new_tensor([[1, 1.1, -1, 0, 0], [1, -1.5, 0, -1, 0], [-1, -0.3, 0, 0, 1]]).to(s.dtype)
    inerters = torch.nn.functional.pad(X[:, 6:], (0, 1))
    struts = X[:, None, :3] + wear * X[:, None, 3:6] * s[:, None] + inerters[:, None] * s[:, None] ** 2
    masses = body * X.new_tensor([1, 1.6, 0, 0, 0]) + X.new_tensor([0, 0, 40, 36, 75])
    diagonal = masses[:, None] * s[:, None] ** 2 + X.new_tensor([0, 0, tyre, tyre, 0])
    system = torch.diag_embed(diagonal) + (links.T * struts[:, :, None]) @ links
    delayed = torch.exp(-2.6 * s / speed)
    road = torch.stack([0 * delayed, 0 * delayed, 1 + 0 * delayed, delayed, 0 * delayed], 2)
    motion = torch.linalg.solve(system, tyre * road[..., None])[..., 0]
    spectrum = 64e-8 * speed / hertz**2
    shaking = (s**2 * motion[..., 4]).abs() ** 2 + (0.4 * s**2 * motion[..., 1]).abs() ** 2
    loads = ((tyre * (motion - road)[..., 2:4]).abs() ** 2).mean(2)
    return [torch.trapezoid(power * spectrum, hertz).sqrt() for power in (shaking, loads)]


def cantilever(X, T, changed=False):
    """A steel beam of six sections under a tip load and a line load. The changed one has corroded by 3 mm a side."""
    width, height = X[:, :6], X[:, 6:]
    mass = (7850 * width * height).sum(1) * 5 / 6
    if changed:
        width, height = width - 0.006, height - 0.006
    to_tip = 5 - 5 / 6 * (X.new_tensor(range(6))[:, None] + X.new_tensor([0, 0.5, 1]))
    moments = T[:, :1, None] * to_tip + T[:, 1:, None] * to_tip**2 / 2
    work = (moments * to_tip) @ X.new_tensor([1, 4, 1]) * 5 / 36  # the unit-load method, by Simpson's rule
    outputs = {"mass": mass, "deflection": (12 * work / (200e9 * width * height**3)).sum(1)}
    outputs |= {f"stress{i}": value for i, value in enumerate((6 * moments[..., 0] / (width * height**2)).T)}
    return outputs | {f"aspect{i}": value for i, value in enumerate((height / width).T)}


def heat_sink(X, T, changed=False):
    """Plate fins under a fan (Teertstra et al. 2000; Lee et al. 1995). The changed one is coated in dust."""
    fins, thickness, height, base, fan_speed = X.T
    density, side, source = T.T
    gap = (side - fins * thickness) / (fins - 1) - (5e-4 if changed else 0)
    blocked, gap = gap < 2e-4, gap.clamp(min=2e-4)
    shut_off = 40 * density * (fan_speed / 3000) ** 2
    linear = 12 * 1.85e-5 * side / gap**2 + shut_off * (fins - 1) * gap * height / (0.018 * fan_speed / 3000)
    velocity = ((linear**2 + 3 * density * shut_off).sqrt() - linear) / (1.5 * density)
    reynolds = density * velocity * gap**2 / (1.85e-5 * side)
    developing = 0.664 * (reynolds + 3.65 * reynolds.sqrt()).sqrt() * 0.71 ** (1 / 3)
    film = 0.026 / gap * ((reynolds * 0.71 / 2) ** -3 + developing**-3) ** (-1 / 3)
    fin_number = height * (2 * film / (200 * thickness)).sqrt()
    convection = 1 / (film * side * (fins - 1) * (2 * height * fin_number.tanh() / fin_number + gap))
    radius = side / sqrt(pi)
    eigenvalue = pi + radius / (sqrt(pi) * source)
    depth, cooling = (eigenvalue * base / radius).tanh(), eigenvalue * pi * 200 * radius * convection
    spreading = (1 - source / radius) ** 1.5 * (depth + cooling) / (1 + cooling * depth) / (400 * sqrt(pi) * source)
    resistance = convection + spreading + base / (200 * side**2)
    return {
        "ln_resistance": torch.where(blocked, torch.nan, resistance.log()),
        "mass": 2700 * side * (side * base + fins * thickness * height),
        "loudness": 10 * (2000 * (fan_speed / 3000) ** 5 + 0.1 * velocity**5 + 100).log10(),
    }


def lamp(X, T, changed=False):
    """The built-in lamp. The changed one stands on a sloping desk."""
    return built_in.lamp(X + X.new_tensor([0] * 6 + [0.25 if changed else 0] * 3), T)


def arm(X, T, changed=False):
    """Eight links reach past a disc. The angles q and -q are equally good."""
    angles = X.cumsum(1)
    links = torch.stack([angles.cos(), angles.sin()], 2) / 8
    joints = links.cumsum(1)
    points = torch.cat([joints, joints - links / 2], 1)
    target = torch.stack([T[:, 0], 0 * T[:, 0]], 1)
    return {
        "miss": (joints[:, -1] - target).norm(dim=1),
        "bend": (X**2).sum(1),
        "clearance": (points - X.new_tensor([0.35, 0])).norm(dim=2).amin(1) - T[:, 1],
    }


def _log(low, high):
    return sz.Real(low, high, log=True)


_CONTROLLER = {"kp": _log(1, 300), "ki": _log(0.3, 1000), "kd": _log(0.3, 50), "lag": _log(0.002, 0.2)}
_CONTROLLER |= {"notch": _log(15, 120), "depth": (0.02, 1), "width": (0.1, 1.5)}
_STRUTS = {"front_spring": (1e4, 8e4), "rear_spring": (1e4, 8e4), "seat_spring": (1e4, 1.5e5)}
_STRUTS |= {"front_damper": (300, 8000), "rear_damper": (300, 8000), "seat_damper": (100, 3000)}
_STRUTS |= {"front_inerter": (0, 60), "rear_inerter": (0, 60)}
_SECTIONS = {f"width{i}": (0.012, 0.1) for i in range(6)} | {f"height{i}": (0.1, 0.9) for i in range(6)}
_FINS = {"fins": sz.Integer(8, 60), "thickness": (2e-4, 2e-3), "height": (0.01, 0.08), "base": (1e-3, 0.015)}
_FINS |= {"fan_speed": (1000, 6000)}

# The function, variables, tasks, objectives with their reference values, and constraints.
DEFINITIONS = {
    "servo": (
        servo,
        _CONTROLLER,
        {"inertia": (0.5, 2), "resonance": (30, 80), "delay": (0.002, 0.015)},
        {"ln_error": -1, "ln_noise": 10},
        ["ms <= 1.6"],
    ),
    "truss": (
        truss,
        ten_bars.VARIABLES,
        {"tip_load": (50, 130), "middle_load": (50, 130)},
        {"weight": 9000, "deflection": 8},
        ten_bars.CONSTRAINTS,
    ),
    "suspension": (
        suspension,
        _STRUTS,
        {"speed": (12, 30), "body": (450, 800)},
        {"acceleration": 0.7, "tyre_load": 800},
        [],
    ),
    "lamp": (
        lamp,
        sz.get_family("lamp").space.variables,
        {"height": (0.4, 1.4)},
        {"instability": 1, "mass": 1, "distance": 1},
        [],
    ),
    "cantilever": (
        cantilever,
        _SECTIONS,
        {"tip_load": (2e4, 7e4), "line_load": (0, 1e4)},
        {"mass": 1800, "deflection": 0.025},
        [*(f"stress{i} <= 1.4e8" for i in range(6)), *(f"aspect{i} <= 20" for i in range(6))],
    ),
    "heat-sink": (
        heat_sink,
        _FINS,
        {"density": (0.9, 1.3), "side": (0.06, 0.1), "source": (0.007, 0.015)},
        {"ln_resistance": 0.3, "mass": 0.6, "loudness": 45},
        [],
    ),
    "arm": (
        arm,
        {f"q{i}": (-1.2, 1.2) for i in range(1, 9)},
        {"reach": (0.6, 0.85), "radius": (0.08, 0.16)},
        {"miss": 0.5, "bend": 3},
        ["clearance >= 0"],
    ),
}


def _on_arrays(fn, X, T):
    out = fn(torch.from_numpy(X), torch.from_numpy(T))
    if isinstance(out, dict):
        return {name: column.numpy() for name, column in out.items()}
    return (torch.stack(out, 1) if isinstance(out, list) else out).numpy()


def family(name, black_box=False, changed=False):
    fn, variables, tasks, worst, constraints = DEFINITIONS[name]
    fn = partial(fn, changed=changed)
    return sz.Family(
        partial(_on_arrays, fn) if black_box else fn,
        variables,
        tasks,
        dict.fromkeys(worst, "min"),
        constraints,
        backend="numpy" if black_box else "torch",
        name=name,
        ref_point=list(worst.values()),
    )


def unseen_tasks(name):
    tasks = family(name).tasks
    return tasks.decode(np.random.default_rng(2027).random((20, len(tasks))))
