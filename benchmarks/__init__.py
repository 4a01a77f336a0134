"""Commands that measure the product's error rates, speed and memory."""
