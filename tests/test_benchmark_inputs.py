import gzip

import numpy as np
import pytest
from mnist import load_digits


@pytest.mark.parametrize("suffix", ["", ".gz"])
def test_idx_files_give_the_digits_up_to_two(suffix, tmp_path):
    images = np.random.default_rng(0).integers(0, 256, (4, 28, 28), dtype=np.uint8)
    for name, array in (("images-idx3", images), ("labels-idx1", np.array([2, 7, 0, 1], dtype=np.uint8))):
        content = bytes([0, 0, 8, array.ndim]) + np.array(array.shape, dtype=">u4").tobytes() + array.tobytes()
        (tmp_path / f"train-{name}-ubyte{suffix}").write_bytes(gzip.compress(content) if suffix else content)
    pixels, labels = load_digits(tmp_path)
    assert labels.tolist() == [2, 0, 1]
    assert np.array_equal(pixels, images[[0, 2, 3]].reshape(3, 784))
