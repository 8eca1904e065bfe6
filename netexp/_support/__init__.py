"""Private helpers that know nothing about experiments."""
