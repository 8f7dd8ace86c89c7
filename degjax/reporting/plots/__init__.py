"""The `degjax.plot_*` functions. Matplotlib is imported when one of them is called."""
