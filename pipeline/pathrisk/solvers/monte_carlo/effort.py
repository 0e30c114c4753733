"""What a solve settled on, packed in one integer so that a bumped solve can repeat it."""

from collections.abc import Sequence
from dataclasses import dataclass

from pathrisk.solvers.monte_carlo.timeline import Layout


@dataclass(frozen=True)
class Effort:
    paths: int
    """A power of two."""
    level: int
    layout: Layout

    def packed(self) -> int:
        steps = self.layout.spans << 16 | self.layout.steps
        return ((steps << 10 | self.layout.pace) << 4 | self.level) << 6 | self.paths.bit_length()

    @classmethod
    def unpacked(cls, code: int) -> "Effort":
        layout = Layout(code >> 36, code >> 20 & 0xFFFF, code >> 10 & 0x3FF)
        return cls(1 << (code & 63) - 1, code >> 6 & 15, layout)


def covering(codes: Sequence[int]) -> int:
    """One effort that is enough for each of a trade's claims."""
    efforts = [Effort.unpacked(code) for code in codes if code]
    if not efforts:
        return 0
    layout = max((effort.layout for effort in efforts), key=lambda x: (x.spans, x.steps))
    return Effort(max(e.paths for e in efforts), max(e.level for e in efforts), layout).packed()
