"""Non-linear problems, and the peers that take them."""
