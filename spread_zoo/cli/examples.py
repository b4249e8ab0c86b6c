from spread_zoo.cli.tools import PATTERNS as PATTERNS
