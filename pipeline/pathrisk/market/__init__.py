"""Named factors, their shifts, and the curves and surfaces built from them."""
