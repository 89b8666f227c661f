"""What every layer uses: checks, files, words, digests and compiling."""
