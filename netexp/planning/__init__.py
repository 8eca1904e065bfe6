"""What can be known before fielding: complexity, power, simulation and the search for a design. Private."""
