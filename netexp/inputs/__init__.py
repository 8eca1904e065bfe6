"""Users' tables and arguments as checked arrays and labels, and such values spelled as text again."""
