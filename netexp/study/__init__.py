"""The study file, the first draft that `init` writes, and the records of assignments."""
