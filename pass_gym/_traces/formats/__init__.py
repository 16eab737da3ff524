"""A reader for each format. Each gives `Samples`, or None if the text is not of its format."""
