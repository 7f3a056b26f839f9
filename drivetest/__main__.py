"""python -m drivetest"""

from drivetest.cli import main

if __name__ == "__main__":
    main()
