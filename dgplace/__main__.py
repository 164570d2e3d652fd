from dgplace.commands.cli import main

main()
