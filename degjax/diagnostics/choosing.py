from degjax.diagnostics import by_unit, compare, profile_curve  # noqa: F401
