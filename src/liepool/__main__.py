from liepool.cli import main

main()
