"""A drive's tables.

`drive.reduce` streams a run's readings into bins, through `logged`, `imported` or `scattered`.
`coverage` then sums up the bins of one run or of many: weights, zones and the verdict.
"""
