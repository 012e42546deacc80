"""Large matrices, which are held sparse and identified by a fingerprint in place of their entries."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema
from scipy import sparse

from dfp.arrays import Array

MAX_ROWS = 500_000  # of any matrix; it bounds the memory that a file can ask for
# A small matrix is validated entry by entry and stored in full, which would be slow and bulky beyond these sizes.
_MAX_PLAIN_ENTRIES = 10_000  # in all
_MAX_PLAIN_LENGTH = 2000  # of a row or a column


@dataclass(frozen=True)
class SparseMatrix:
    """Two are equal if their entries are. `entries` is None once a reduced model has taken the matrix's place."""

    shape: tuple[int, int]
    sha256: str
    entries: sparse.csr_array = field(compare=False, repr=False)

    @classmethod
    def of(cls, matrix: Array | sparse.sparray) -> Self:
        entries = sparse.csr_array(matrix, dtype=float, copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        digest = hashlib.sha256()
        for part, dtype in ((entries.indptr, "<i8"), (entries.indices, "<i8"), (entries.data, "<f8")):
            digest.update(np.ascontiguousarray(part, dtype).data)
        return cls((int(entries.shape[0]), int(entries.shape[1])), digest.hexdigest(), entries)

    def __len__(self) -> int:
        return self.shape[0]

    def fingerprint(self) -> dict[str, object]:
        return {"shape": list(self.shape), "sha256": self.sha256}

    def without_entries(self) -> Self:
        return replace(self, entries=None)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: object, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        as_json = core_schema.plain_serializer_function_ser_schema(cls.fingerprint, when_used="json")
        return core_schema.is_instance_schema(cls, serialization=as_json)


def is_large(height: int, width: int) -> bool:
    return height * width > _MAX_PLAIN_ENTRIES or max(height, width) > _MAX_PLAIN_LENGTH


def plain_or_sparse(matrix: Array | sparse.sparray) -> list[list[float]] | SparseMatrix:
    """A two-dimensional array, dense or not, as a list of rows if it is small and as a `SparseMatrix` otherwise."""
    if is_large(*matrix.shape):
        return SparseMatrix.of(matrix)
    dense = matrix.toarray() if isinstance(matrix, sparse.sparray | sparse.spmatrix) else matrix
    return dense.tolist()


def by_rows(vectors: sparse.sparray) -> sparse.sparray:
    """The vectors as rows. A matrix that is taller than it is wide is taken to hold them as columns."""
    return vectors.T if vectors.shape[0] > vectors.shape[1] else vectors
