import sys

from ccbnet_secure._audit_packages import main

sys.exit(main())
