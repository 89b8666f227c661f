import pytest

from ltrcsim.store.r_code import r_tokens


@pytest.mark.parametrize(
    ("one", "other", "is_same"),
    [
        ("f(a, b)", "# why\n\nf(a,  # first\n  b\n)\n", True),
        ("x <- a - b", "x <-\n  a -\n  b", True),
        ("if (a) { b } else { c }", "if (a) {\n  b\n} else {\n  c\n}", True),
        ("x <- a - b", "x <- a\n- b", False),
        ("f <- function(d) g(d)", "f <- function(d)  # why\n  g(d)", True),
        ("f(d)(e)", "f(d)\n(e)", False),
        ("x <- 1", "x < -1", False),
        ("x <- 'a # b'", "x <- 'a # c'", False),
        ('x <- "a\\" # b"', 'x <- "a\\" # c"', False),
        ('x <- r"(a" # b)"', 'x <- r"(a" # c)"', False),
        ("d$`a # b`", "d$`a # c`", False),
    ],
)
def test_only_comments_and_layout_do_not_count(one, other, is_same):
    assert (r_tokens(one) == r_tokens(other)) == is_same
