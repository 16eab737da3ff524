"""Files that a release wrote, and tests that they still open and give the same results.

Only public names are used here. A failure means that users' files or code would break: mend the package,
and leave the fixtures as they are.
"""
