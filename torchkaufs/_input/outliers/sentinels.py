"""The numbers that instruments and archives write for "no value"."""

import numpy as np

_NINES = [sign * (10.0**digits - 1) for digits in range(3, 16) for sign in (1, -1)]
_NINES_WITH_DECIMALS = [
    sign * (10.0**digits - 10.0**-decimals)
    for digits in (3, 4, 5, 6)
    for decimals in (1, 2)
    for sign in (1, -1)
]
_OTHER_CODES = [-99, -99.9, -99.99, -999.25, -8888, -7777, -32768, -32767, 32767, 65535]
_CODES = np.array([*_NINES, *_NINES_WITH_DECIMALS, *_OTHER_CODES], dtype=np.float32)
_INTEGER_LIMITS = [2.0**31, 2.0**32, 2.0**63]


def looks_like_sentinel(values: np.ndarray) -> np.ndarray:
    """Whether each value is made of nines, is another usual code, or is the limit of a format.

    They are compared in float32, in which a file may have stored them.
    """
    is_sentinel = np.zeros(values.shape, dtype=bool)
    is_large = (values <= -99) | (values >= 999)
    rounded = values[is_large].clip(-1e30, 1e30).astype(np.float32)
    is_limit = np.isin(np.abs(rounded), _INTEGER_LIMITS) | (np.abs(rounded) >= 9.9e29)
    is_sentinel[is_large] = is_limit | np.isin(rounded, _CODES)
    return is_sentinel
