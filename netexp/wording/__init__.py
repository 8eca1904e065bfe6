"""Text as data: phrases, messages and descriptions, which are worded for a reader only at the edge."""
