from dfp.cli import main

main()
