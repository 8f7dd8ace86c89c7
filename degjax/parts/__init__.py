"""What families are built from: stress laws, curves and effects."""
