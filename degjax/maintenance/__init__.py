"""What follows from a life for those who keep the product running: replacement, inspection and warranty."""
