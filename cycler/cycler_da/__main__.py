from cycler_da.cli.main import main

main()
