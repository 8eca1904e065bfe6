"""From bytes to tables and back: formats, encodings and safe writing. Nothing here knows of experiments."""
