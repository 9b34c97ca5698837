"""The names of study designs."""

# Each accepted name, and the design that it means.
DESIGNS: dict[str, str] = {
    "auto": "auto",
    "cohort": "cohort",
    "case-referent": "case-referent",
    "case-control": "case-referent",
    "case-crossover": "case-referent",
    "case-case": "case-case",
}
