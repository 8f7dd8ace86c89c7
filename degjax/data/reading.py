from degjax.data.reader import read

__all__ = ["read"]
