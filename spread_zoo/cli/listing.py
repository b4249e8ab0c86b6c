"""`spread-zoo list`"""

from argparse import ArgumentParser, Namespace

HELP = "List the checkpoints that ship with the package."


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--problems", action="store_true", help="list the benchmarks and families instead")


def run(arguments: Namespace) -> None:
    rows = _problems() if arguments.problems else _models()
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _models() -> list[tuple[object, ...]]:
    from spread_zoo.zoo.catalogue import configs

    rows: list[tuple[object, ...]] = [("name", "kind", "variables", "objectives", "trained on")]
    for name, c in configs().items():
        sizes = (len(c[part]) or "any" for part in ("variables", "objectives"))
        rows.append((name, c["kind"], *sizes, ", ".join(c["training"]["problems"])))
    return rows


def _problems() -> list[tuple[object, ...]]:
    from spread_zoo.benchmarks import catalogue

    return [
        ("name", "variables", "objectives", "task"),
        *((p.name, p.n_var, p.n_obj, "") for p in map(catalogue.get_problem, catalogue.PROBLEMS)),
        *((f.name, f.n_var, f.n_obj, ", ".join(f.tasks.names)) for f in map(catalogue.get_family, catalogue.FAMILIES)),
    ]
