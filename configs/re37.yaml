model:
  class_path: spread_zoo.training.DiTModule
  init_args: {width: 64, depth: 3, heads: 4}
data:
  class_path: spread_zoo.training.FrontData
  init_args: {problems: [re37], runs: 6}
trainer:
  max_epochs: 20
