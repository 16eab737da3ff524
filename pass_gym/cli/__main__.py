import sys

from pass_gym.cli import main

sys.exit(main())
