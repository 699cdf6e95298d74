"""The steps of reading a scenario. `scenario.reading` lists them in order."""
