"""Print the requirements of one extra of the installed package."""

import sys
from importlib.metadata import requires

for requirement in requires("sesync_py") or ():
    name, _, marker = requirement.partition(";")
    if marker.strip() == f'extra == "{sys.argv[1]}"':
        print(name)
