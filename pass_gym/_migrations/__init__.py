"""All that exists only to read what earlier releases stored. Nothing here is needed for today's data.

| file | reads |
|---|---|
| `modules` | The names of modules and classes in pickles and env specs |
| `files` | Runs, results and finished points on disk |
| `envs`, `policies`, `results` | Pickles of those |
| `networks` | Weights of the first format, and those of recipes that are no longer trained. It needs torch |
"""
