import sys

from ccbnet_secure.cli import main

sys.exit(main())
