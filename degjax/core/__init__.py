"""The model contract, parameters and their transforms, and schedules."""
