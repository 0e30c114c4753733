"""Write the tiny store of format 1 that the tests keep: python tests/make_format_1.py

It stands for the stores that users already have, so once format 1 is released it is never remade.
"""

import shutil
import tempfile
from pathlib import Path

import pathrisk
from small_book import write_workflow

STORE = Path(__file__).parent / "store" / "format_1"
SECTIONS = """
[greeks]
[surfaces]
times = 8
states = 24
[[scenarios]]
name = "fall"
shifts = { spot = "-10%" }
"""

if __name__ == "__main__":
    shutil.rmtree(STORE, ignore_errors=True)
    with tempfile.TemporaryDirectory() as folder:
        workflow = write_workflow(Path(folder), 3, sections=SECTIONS)
        pathrisk.run(workflow, store=STORE, workers=1, batch_size=2)
    shutil.rmtree(next(STORE.glob("*/logs")))
