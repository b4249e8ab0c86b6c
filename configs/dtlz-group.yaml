model:
  class_path: spread_zoo.training.DiTModule
  init_args: {width: 128, depth: 3, heads: 4}
data:
  class_path: spread_zoo.training.FrontData
  init_args: {problems: [dtlz2, dtlz4, dtlz7], runs: 4}
trainer:
  max_epochs: 25
