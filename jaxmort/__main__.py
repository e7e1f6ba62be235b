from jaxmort.cli import main

main()
