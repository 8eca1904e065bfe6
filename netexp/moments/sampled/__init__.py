"""The engines that count: over random draws of a design, or over all of its assignments."""
