import pytest

from testbed.config import load_rig
from tests.flowgraphs.bench import inside, printed


@pytest.mark.parametrize(
    ("block", "sizes"),
    [
        ("base_station", (997, 100_000)),
        ("base_station", (8192, 4099)),
        ("precoder", (480, 100_000)),
        ("precoder", (20_000, 1000)),
    ],
)
def test_no_frame_mixes_generations_whatever_the_buffer_sizes(block, sizes):
    w = load_rig("smallest").waveform
    result = printed(inside("scheduled.py", w.to_json(), block, *sizes))
    used = []
    for frame, (first, second) in enumerate(result["frames"]):
        assert first == second and len(first) == 1, frame
        used += first
    changes = [n for n in range(1, len(used)) if used[n] != used[n - 1]]
    assert min(used) == 0 and changes and result["late"]
    assert all(frame == 3 * used[frame] for frame in changes)
    if block == "base_station":
        starts = range(0, len(used) * w.frame_samples, w.frame_samples)
        assert sorted(result["tags"]) == [[n, k] for n in starts for k in ("burst_len", "tx_time")]
