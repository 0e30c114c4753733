"""All that a run reads."""

from dataclasses import dataclass

import numpy as np

from pathrisk.market.quotes import Quotes
from pathrisk.products.trades import Trades
from pathrisk.settings import Settings


@dataclass(frozen=True)
class RunInputs:
    settings: Settings
    trades: Trades
    quotes: Quotes
    as_of: np.datetime64
