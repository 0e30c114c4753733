"""Greeks, scenarios and surfaces: revaluation under shifts of named factors."""
