"""Every product, by its name in the `product` column."""

from pathrisk.products.asian import ASIAN
from pathrisk.products.basket import BASKET
from pathrisk.products.bond import BOND
from pathrisk.products.bond_option import BOND_OPTION
from pathrisk.products.cap import CAP
from pathrisk.products.option import OPTION
from pathrisk.products.stock import STOCK
from pathrisk.products.swap import SWAP
from pathrisk.products.swaption import SWAPTION

PRODUCTS = {
    "option": OPTION,
    "asian": ASIAN,
    "basket": BASKET,
    "stock": STOCK,
    "bond": BOND,
    "bond_option": BOND_OPTION,
    "cap": CAP,
    "floor": CAP,
    "swap": SWAP,
    "swaption": SWAPTION,
}
