"""Where each number is kept in memory."""
