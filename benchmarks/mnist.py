"""The MNIST training images of the digits 0, 1 and 2 (LeCun, Cortes and Burges), from files that the user has."""

import gzip
from pathlib import Path

import numpy as np


def load_digits(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Images (N, 784) and labels (N,), from an npz with X and y, or from the IDX files or their folder."""
    if path.suffix == ".npz":
        with np.load(path, allow_pickle=False) as arrays:
            images, labels = arrays["X"], arrays["y"]
    else:
        folder = path if path.is_dir() else path.parent
        images, labels = (_read_idx(folder, name) for name in ("train-images", "train-labels"))
    return images.reshape(len(images), -1)[labels <= 2], labels[labels <= 2]


def _read_idx(folder: Path, name: str) -> np.ndarray:
    found = sorted(path for path in folder.glob(f"{name}*") if path.is_file())
    if not found:
        raise SystemExit(
            f"{folder} has no {name} file. Give the folder of the MNIST IDX files, or an npz with X and y."
        )
    content = found[0].read_bytes()
    content = gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
    if content[:3] != b"\x00\x00\x08":
        raise SystemExit(f"{found[0]} is not an IDX file of bytes. Download it again.")
    shape = np.frombuffer(content, ">u4", count=content[3], offset=4)
    return np.frombuffer(content, np.uint8, offset=4 + 4 * content[3]).reshape(shape)
