"""Any design, written as expressions. `generator.py` has the public class."""
