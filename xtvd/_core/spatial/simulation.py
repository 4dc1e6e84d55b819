"""Random fields with a learnt covariance, from which the members of a grid are made.

In space each shape is a sum of plane waves in random directions, with the variances of its spectrum
(random Fourier features), so the cost is linear in the sites. In time the waves' amplitudes are
filtered noise, so two windows get the same field at the steps that they share.
"""

import numpy as np
from scipy.special import ndtr

from xtvd._core.arrays import Floats
from xtvd._core.kernels.threads import spans
from xtvd._core.records.streams import Purpose, Stream
from xtvd._core.spatial.covariance import HEIGHT, HEIGHT_SCALE, TIME_SCALES, Covariance, matern

_WAVES = 128  # of each shape in space and height; with far fewer, a draw shows stripes
_WAVENUMBERS = 0.2, 60.0  # their range, times the shape's scale
_REACH = 24  # steps on either side, of a filter in time
_SITES_AT_ONCE = 512


def random_field(covariance: Covariance, places: Floats, steps: range, stream: Stream) -> Floats:
    """One draw of zero mean, (n, M), at these `places`, (M, 4)."""
    in_height, in_time, in_space = covariance.amplitudes.shape
    sds = np.sqrt(covariance.amplitudes).astype(np.float32)
    waves = in_height, in_space - 1, 2 * _WAVES
    series = time_shapes(in_time, steps, stream, Purpose.WAVES, int(np.prod(waves)))
    amplitudes = np.einsum("tnhsw,hts->nhsw", series.reshape(in_time, -1, *waves), sds[..., 1:])
    frequencies, wave_sds = _waves(covariance, stream)
    amplitudes = (amplitudes * np.tile(wave_sds, 2)).reshape(len(steps), -1)

    places = np.nan_to_num(places)
    by_height = np.ones((in_height, len(places)), np.float32)
    by_height[1:2] = places[:, HEIGHT]  # the slope's shape
    own = time_shapes(in_time, steps, stream, Purpose.NUGGET, len(places))
    own_sds = np.sqrt(sds[..., 0].T ** 2 @ by_height**2)
    field = np.einsum("tnm,tm->nm", own, own_sds)

    offsets = (places - np.median(places, axis=0)).astype(np.float32)
    for sites in spans(len(places), _SITES_AT_ONCE):
        phases = frequencies @ offsets[sites].T
        features = np.concatenate([np.cos(phases), np.sin(phases)], axis=2)
        features *= by_height[:, None, None, sites]
        field[:, sites] += amplitudes @ features.reshape(amplitudes.shape[1], -1)
    return field


def time_shapes(count: int, steps: range, stream: Stream, purpose: Purpose, width: int) -> Floats:
    """Series of unit variance with the first `count` shapes in time, (count, n, width)."""
    lags = np.abs(np.arange(-_REACH, len(steps) + _REACH) - np.arange(len(steps))[:, None])
    found = []
    for shape, scale in enumerate(TIME_SCALES[:count]):
        if scale > _REACH:  # it does not change
            found.append(np.tile(stream.normal(purpose, 0, 1, width, shape), (len(steps), 1)))
            continue
        spectrum = np.abs(np.fft.hfft(matern(np.arange(_REACH + 1) / scale)))
        kernel = np.fft.ifft(np.sqrt(spectrum)).real
        weights = np.where(lags < _REACH, kernel[np.minimum(lags, _REACH)], 0).astype(np.float32)
        noise = stream.normal(purpose, steps.start - _REACH, steps.stop + _REACH, width, shape)
        found.append(weights @ noise)
    return np.array(found)


def _waves(covariance: Covariance, stream: Stream) -> tuple[Floats, Floats]:
    """The frequencies, in radians a km along x, y, z and height, and the sds of a unit variance.

    They are (height shapes, scales, waves, 4), and the same without the last axis. Short waves
    hold little variance, yet decide kriging's errors. So every octave gets as many waves.
    """
    shape = len(covariance.amplitudes), len(covariance.scales), _WAVES
    normal = stream.normal(Purpose.FREQUENCIES, 0, int(np.prod(shape)), 8).reshape(*shape, -1)
    directions = normal[..., :3] / np.linalg.norm(normal[..., :3], axis=-1, keepdims=True)
    low, high = _WAVENUMBERS
    wavenumbers = low * (high / low) ** ((np.arange(_WAVES) + ndtr(normal[..., 3])) / _WAVES)
    variances = wavenumbers**3 / (5 + wavenumbers**2) ** 4  # Matérn's 5/2 in three dimensions
    frequencies = np.zeros((*shape, 4), np.float32)
    frequencies[..., :HEIGHT] = directions * (wavenumbers / covariance.scales[:, None])[..., None]
    # The spectrum of the likeness in height, 1 / (1 + distance), is Cauchy's times an exponential.
    cauchy, exponential = normal[..., 4] / normal[..., 5], np.mean(normal[..., 6:] ** 2, axis=-1)
    frequencies[2:, ..., HEIGHT] = (cauchy * exponential)[2:] / HEIGHT_SCALE
    return frequencies, np.sqrt(variances / variances.sum(-1, keepdims=True)).astype(np.float32)
