"""The test vectors, and the comparison of an implementation's answers with them."""
