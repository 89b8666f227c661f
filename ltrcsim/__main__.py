import sys

from ltrcsim.cli import main

if __name__ == "__main__":
    sys.exit(main())
