import ast

from break_lines import CRITICAL, sample
from breaks import breaks
from environment import ROOT

SOURCE = '''
def f(a: int | None, é="é") -> int | None:
    """A docstring."""
    if é and a < 3:
        print(f"{a + 1}")
    return max(a, 0)
'''


def test_each_kind_of_break_is_made_in_its_place_and_never_in_a_type():
    lines = {each.applied(SOURCE).splitlines()[each.start[0] - 1].strip() for each in breaks(SOURCE)}
    assert lines == {
        *("if (False):", "if (é or a < 3):", "if é and (a > 3):", "if é and a < (6):"),
        *("pass", "return (min(a, 0))", "return max(a, (1))"),
    }


def test_a_seed_gives_the_same_lines_and_each_break_changes_the_program():
    sites = sample(ROOT, CRITICAL, 40, seed=1)
    assert sites == sample(ROOT, CRITICAL, 40, seed=1) != sample(ROOT, CRITICAL, 40, seed=2)
    assert len({(site.file, site.change.start[0]) for site in sites}) == 40
    for site in sites:
        source = (ROOT / site.file).read_text("utf-8")
        assert ast.dump(ast.parse(site.change.applied(source))) != ast.dump(ast.parse(source))
