"""The one EM loop, and its E step over rows in memory, in a file or on a cluster."""
