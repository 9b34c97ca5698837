"""Refusing a matrix of covariates that would not fit in memory."""

import mmap

from pandas_attrib.errors import DataError

# 4 GB of float64.
_MOST_CELLS = 500_000_000


def check_size(n_rows: int, n_columns: int, copies: float) -> None:
    """Refuse a matrix past the limit, or if there is no memory for so many copies of it.

    Each caller's `copies` is its measured peak memory over the matrix's size, rounded up.
    """
    size = f"{n_columns:,} for {n_rows:,} rows"
    if n_rows * n_columns > _MOST_CELLS:
        raise too_many_columns(f"{size}, and the limit is {_MOST_CELLS:,} rows times columns")
    needed = int(copies * 8 * n_rows * n_columns)
    try:
        # Address space that is never written to costs nothing, and shows a cap on memory now.
        mmap.mmap(-1, needed + 1).close()
    except (OSError, OverflowError):
        raise too_many_columns(
            f"{size} need {needed / 1e9:.1f} GB, more than is available"
        ) from None


def too_many_columns(count: str) -> DataError:
    return DataError(
        f"The covariates make too many columns: {count}. Each category takes one. Drop any "
        "covariate that is an id; otherwise group its values or, in match, name it in exact=."
    )
