"""Turning complex images by large phases, quickly."""

from __future__ import annotations

import math

import numpy as np

from ..jit import vector_kernel


def rotated(values: np.ndarray, phase_rad: np.ndarray) -> np.ndarray:
    """values × exp(j·phase) as complex64. Whole cycles are removed in double precision."""
    values = np.ascontiguousarray(values, dtype=np.complex64)
    if phase_rad.shape != values.shape:
        phase_rad = np.broadcast_to(phase_rad, values.shape)
    phase_rad = np.require(phase_rad, np.float64, ["C", "W"])
    turned = np.empty_like(values)
    _rotate(values.ravel().view(np.float32), turned.ravel().view(np.float32), phase_rad.ravel())
    return turned


@vector_kernel
def _rotate(values: np.ndarray, turned: np.ndarray, phase_rad: np.ndarray) -> None:
    for index in range(phase_rad.size):
        cycles = phase_rad[index] * (0.5 / math.pi)
        # Series of the half angle, unlike the library's sine, compile to vector instructions.
        x = (cycles - np.floor(cycles + 0.5)) * math.pi
        xx = x * x
        sine = 1 / 120 + xx * (-1 / 5040 + xx * (1 / 362880 - xx * (1 / 39916800)))
        sine = x * (1 + xx * (-1 / 6 + xx * sine))
        cosine = -1 / 720 + xx * (1 / 40320 + xx * (-1 / 3628800 + xx * (1 / 479001600)))
        cosine = 1 + xx * (-1 / 2 + xx * (1 / 24 + xx * cosine))
        real, imaginary = cosine * cosine - sine * sine, 2 * sine * cosine
        i, q = values[2 * index], values[2 * index + 1]
        turned[2 * index] = i * real - q * imaginary
        turned[2 * index + 1] = i * imaginary + q * real
