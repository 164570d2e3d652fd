from dgplace.runners.cli import main

main()
