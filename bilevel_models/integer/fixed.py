def solve_fixed(r, run):
    return None
