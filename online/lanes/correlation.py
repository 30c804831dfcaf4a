"""Sums of lagged products in float32, of which a processor does twice as many as of float64."""

from typing import Any

from numba import types
from numba.core import cgutils

from online.lanes.access import SAMPLES, item
from online.lanes.arithmetic import LANES_TYPE, VECTOR, primitive

LAGS_AT_ONCE = 8
"""So many sums stay in registers, and none waits for its last addition."""


@primitive
def lagged_sums(_: Any, rows: Any, window: Any, lag: Any) -> Any:
    """For LAGS_AT_ONCE lags from `lag` on, sum each of `window` rows times the row that far on.

    The rows are of eight float32.
    """
    result = types.UniTuple(LANES_TYPE, LAGS_AT_ONCE)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = values[1].type

        def row(index: Any) -> Any:
            place = item(context, builder, rows, values[0], [index, number(0)], SAMPLES)
            return builder.load(place, align=4)

        sums = [cgutils.alloca_once_value(builder, SAMPLES(None)) for _ in range(LAGS_AT_ONCE)]
        with cgutils.for_range(builder, values[1]) as loop:
            value, first = row(loop.index), builder.add(loop.index, values[2])
            for more, total in enumerate(sums):
                product = builder.fmul(value, row(builder.add(first, number(more))))
                builder.store(builder.fadd(builder.load(total), product), total)
        widened = [builder.fpext(builder.load(total), VECTOR) for total in sums]
        return context.make_tuple(builder, result, widened)

    return result(rows, types.int64, types.int64), emit
