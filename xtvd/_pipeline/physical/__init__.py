"""What surrounds the statistical model: what each variable is, and what physics asks of its fill.

Before a fit, `learning` settles each variable's `Treatment`. `record.ModelledRecord` then turns a
record into the variables that the model sees, and the model's fills back into the record's own.
The other modules each hold one such step: `faults`, `directions`, `totals`, `sunlight`, `relations`
and `covariate_gaps`.
"""
