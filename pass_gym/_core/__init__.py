"""The compiled core. Nothing here checks its input: the typed functions of `pass_gym` do."""
