"""A mask as compact JSON, so that a case carries its drawings with it."""

import base64
import binascii
import math
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

MOST_PIXELS = 2**28


def check_size(size: Sequence[int]) -> None:
    if not 0 < math.prod(size) <= MOST_PIXELS:
        raise ValueError(f"an image may have {MOST_PIXELS:,} pixels, not {math.prod(size):,}. Scale it down.")


def pack(mask: np.ndarray) -> dict[str, Any]:
    bits = base64.b64encode(zlib.compress(np.packbits(mask).tobytes())).decode()
    return {"size": list(mask.shape), "bits": bits}


@lru_cache(maxsize=16)
def unpack(size: tuple[int, ...], bits: str) -> np.ndarray:
    check_size(size)
    length = (math.prod(size) + 7) // 8
    try:
        content = zlib.decompressobj().decompress(base64.b64decode(bits), length)
    except (binascii.Error, zlib.error):
        content = b""
    if len(content) != length:
        raise ValueError("the pixels are damaged. Name the image's `file` instead.")
    return np.unpackbits(np.frombuffer(content, np.uint8), count=math.prod(size)).view(bool).reshape(size)
