def pytest_addoption(parser):
    parser.addoption(
        "--update-figures",
        action="store_true",
        help="replace the figures of the manual with those that their pages' code draws",
    )
