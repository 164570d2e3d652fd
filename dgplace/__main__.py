from dgplace.runners.commands.cli import main

main()
