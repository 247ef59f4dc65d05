"""What a user's outer loop returns, and the inner loop that follows it."""
