"""When a listed cash flow leaves a trade's value."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pathrisk.arrays import SAME_TIME, Bools, Floats


def paid_by(flows: pa.Table, time: float | Floats) -> Bools:
    """A flow counts in the value on its own date, but a spot is already ex-dividend on its own."""
    dividend = pc.equal(flows["kind"], "dividend").to_numpy()
    return np.asarray(flows["time"].to_numpy() < time + np.where(dividend, SAME_TIME, -SAME_TIME))
