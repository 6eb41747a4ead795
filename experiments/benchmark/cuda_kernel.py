"""A plain CUDA kernel of the Clayton L1 test in float64, with one thread for each permutation.

It is `numba_loop` on a GPU. Its state never leaves the registers, so it marks the limit for any JAX program.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numba import config, cuda, uint64

_BLOCK = 16 if config.ENABLE_CUDASIM else 256  # Numba's simulator starts a Python thread for each CUDA thread.

# Each thread draws from Knuth's linear congruential generator, and seeds it by SplitMix64's hash of its own number.
_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
_GOLDEN, _MIXER = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)


@cuda.jit(fastmath=True)
def _null_statistics(
    time: np.ndarray, event: np.ndarray, n1: int, thetas: np.ndarray, steps: np.ndarray, out: np.ndarray
) -> None:
    """`out` is (tests, permutations). The tests take the `thetas` in turn, and `steps` has a table for each theta."""
    thread = cuda.grid(1)
    if thread >= out.size:
        return
    test = thread // out.shape[1]
    which = test % len(thetas)
    theta = thetas[which]
    state = uint64(thread + 1) * _GOLDEN
    state = (state ^ (state >> uint64(30))) * _MIXER
    state ^= state >> uint64(27)

    left1, left2 = n1, len(time) - n1
    scale1, scale2 = float(left1) ** theta, float(left2) ** theta
    h1 = h2 = s1 = s2 = 1.0
    area = 0.0
    i = 0
    while True:
        state = state * _MULTIPLIER + _INCREMENT
        is_first = ((state >> uint64(32)) * uint64(left1 + left2)) >> uint64(32) < uint64(left1)
        if event[i]:
            # The power stands outside the branch on the group, or a warp would compute it twice.
            h = h1 + steps[which, left1] * scale1 if is_first else h2 + steps[which, left2] * scale2
            s = h ** (-1 / theta)
            if is_first:
                h1, s1 = h, s
            else:
                h2, s2 = h, s
        if is_first:
            left1 -= 1
        else:
            left2 -= 1
        if left1 == 0 or left2 == 0:
            break
        area += abs(s1 - s2) * (time[i + 1] - time[i])
        i += 1
    out[test, thread % out.shape[1]] = area / time[i]


def launcher(
    time: np.ndarray, event: np.ndarray, n1: int, thetas: Sequence[float], n_tests: int, n_permutations: int
) -> Callable[[], object]:
    """Put sorted subjects on the GPU, and return a function that computes the null statistics and leaves them there."""
    powers = np.maximum(np.arange(len(time) + 1.0), 1) ** -np.array(thetas)[:, None]
    steps = -np.diff(powers, prepend=1.0)
    time, event, on_device, steps = map(cuda.to_device, (time, event, np.array(thetas, float), steps))
    out = cuda.device_array((n_tests, n_permutations))

    def launch() -> object:
        _null_statistics[-(-out.size // _BLOCK), _BLOCK](time, event, n1, on_device, steps, out)
        cuda.synchronize()
        return out

    return launch
