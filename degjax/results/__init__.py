"""Results as versioned JSON files, and writing a file so that a failure leaves the old one whole."""
