import numpy as np
import pytest
from scipy import signal

from dfp.dynamics.loads.response_spectrum import response_spectrum


@pytest.mark.parametrize("damping", [0.0, 0.05, 0.4])
def test_a_sudden_constant_load_overshoots_as_the_closed_form_says(damping):
    overshoot = 1 + np.exp(-np.pi * damping / np.sqrt(1 - damping**2))
    spectrum = response_spectrum(np.full(300, -3.0), 0.02, [0.0, 0.013, 0.27, 1.01], damping)
    assert spectrum == pytest.approx([3, *[3 * overshoot] * 3], rel=3e-4)


def test_peaks_between_samples_and_after_the_end_match_a_fine_integration():
    motions = np.random.default_rng(1).normal(size=(2, 1, 40))
    motions[..., -1] = 0
    periods, time = [0.03, 0.11, 0.4, 6.0], np.arange(0, 3, 2e-4)
    spectrum = response_spectrum(motions, 0.02, periods)
    assert spectrum.shape == (2, 1, 4)
    load = np.interp(time, 0.02 * np.arange(40), motions[1, 0])
    for omega, value in zip(2 * np.pi / np.array(periods), spectrum[1, 0], strict=True):
        response = signal.lsim(([omega**2], [1, 0.1 * omega, omega**2]), load, time)[1]
        assert value == pytest.approx(np.abs(response).max(), rel=1e-3)
