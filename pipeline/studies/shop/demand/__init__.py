"""How owners refill and leave, who buys the durable, and the estimator."""
