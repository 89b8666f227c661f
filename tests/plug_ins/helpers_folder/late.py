def offset():
    return 0
