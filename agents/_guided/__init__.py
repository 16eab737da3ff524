"""All that only the `guided` recipe and `ppo-cloned` need. Only the table of recipes imports from here."""
