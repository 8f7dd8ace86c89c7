"""Special functions, quadrature, solvers and batching. Nothing here knows of degradation."""
