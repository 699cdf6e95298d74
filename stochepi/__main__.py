from stochepi.cli import main

main()
