"""What every subject needs: checks, files, text, threads, and the tools of compiled code."""
