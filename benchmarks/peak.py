"""How much of one core's arithmetic the exact search uses on the paper's first network."""

from concurrent.futures import ThreadPoolExecutor

from iaibc.arrays import FloatArray
from iaibc.kernels import buffers
from iaibc.kernels.jit import INT, kernel, reals
from iaibc.kernels.lanes import WIDTH, as_real

_ROUNDS = 10**7
PEAK_FLOPS = _ROUNDS * 7 * WIDTH * 2


@kernel(reals(1), INT)
def _multiply_add(values: FloatArray, rounds: int) -> None:
    """Seven independent chains of fused multiply-adds: as many as the registers of AVX2 hold."""
    x = as_real(values)
    a, b, c, d, e, f, g, k = x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]
    for _ in range(rounds):
        a, b, c, d = a * k + k, b * k + k, c * k + k, d * k + k
        e, f, g = e * k + k, f * k + k, g * k + k
    x[0] = a + b + c + d + e + f + g


def run_at_peak() -> None:
    """Do ``PEAK_FLOPS`` operations as fast as the core can."""
    values = buffers.real(8)
    values.fill(0.5)
    _multiply_add(values, _ROUNDS)


def run_two() -> None:
    """The same on two threads at once, which is the best that threads can do on this machine."""
    with ThreadPoolExecutor(2) as pool:
        for job in [pool.submit(run_at_peak) for _ in range(2)]:
            job.result()


def search_flops() -> int:
    """Real operations for one channel, counting only the complex multiply-adds of inner loops."""

    def null_space(equations: int, unknowns: int) -> int:
        # Reflector k has unknowns - k entries, and meets the later equations and the basis.
        return sum(2 * (unknowns - k) * (unknowns - k - 1) for k in range(equations))

    def project(columns: int, length: int) -> int:
        return columns * (2 * length - 1 + 2 * length - 3)

    orderings = 18
    first_links = orderings // 2 * null_space(7, 10)  # Two orderings share one.
    combiners = first_links + orderings * (3 * 35 + null_space(7, 8) + 3 * 10)
    seen = orderings * 9 * 35
    # One foreign cell is projected out, and the other taken off the own columns' Gram matrices.
    each_bs = 6 * (project(12 + 18, 7) + 6 * 5 * 7) + 36 * 2 * 18 * 5 + 216 * 13
    return 8 * (combiners + seen + 3 * each_bs)
