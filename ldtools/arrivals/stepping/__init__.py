"""Running a user's step function.

`layout` reads its state as numbers and checks what it returns. `compiled` turns it into a C function, and `stepper`
hands kernels either that or a callback into Python. `long_run` is the pilot that stands in for a cumulant, and
`leaps` looks for heavy tails.
"""
