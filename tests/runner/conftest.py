from dataclasses import dataclass
from pathlib import Path

import pytest

from processes import pathrisk, result_bytes
from small_book import write_workflow

SECTIONS = "[greeks]\n[surfaces]\ntimes = 8\nstates = 12\n"


@dataclass
class Book:
    """A workflow in many small batches, so that there is time to disturb it, and its true run."""

    workflow: Path
    size = 160
    batches = 32

    def command(self, store):
        return "run", self.workflow, "--store", store, "--batch-size", self.size // self.batches

    @property
    def store(self):
        return self.workflow.parent / "runs"

    def assert_undisturbed(self, store):
        assert result_bytes(store) == result_bytes(self.store)


@pytest.fixture(scope="session")
def book(tmp_path_factory):
    book = Book(write_workflow(tmp_path_factory.mktemp("book"), Book.size, sections=SECTIONS))
    book.first = pathrisk(*book.command(book.store), "--workers", 1)
    return book
