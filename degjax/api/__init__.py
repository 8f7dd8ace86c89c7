"""The objects users hold. Their methods reach into several layers, so they sit above them all."""
