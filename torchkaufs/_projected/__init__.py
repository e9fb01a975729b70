"""The default method, which `docs/method.md` describes. It has two halves.

`prepare.prepare` turns the rows into standardised columns and the factors of the kernels, which do
not depend on k. `search.search` then picks k columns. Every other file is one of their steps.
`method.py` is the function's way into these two, and `fit/` the estimators'.

A step takes tensors and returns tensors. Its shapes follow from those of its arguments, so it masks
what it would otherwise drop. The exception comes before `prepare`: in eager code, `distinct_rows`
of `_core/repeats.py` drops repeats and rows of weight 0. In compiled code, or where it may not
wait for the device to count them, it keeps them as padding.

These names have one meaning throughout:

- n is the number of rows, d that of the columns, N that of the kernels, and R that of the rows of
  their factors.
- `row_shares`, of shape (n,), weigh the rows and sum to 1. A row of padding has 0.
- `column_weights`, of shape (d,), weigh the columns.
- Z, of shape (n, d), holds the standardised columns, with each row multiplied by the root of its
  share. A plain product of two such columns is their weighted correlation, and each has length 1.
- T, of shape (R, n), holds the factors of the kernels, with the shares applied in the same way.
"""
