model:
  class_path: spread_zoo.training.DiTModule
  init_args: {width: 128, depth: 3, heads: 4}
data:
  class_path: spread_zoo.training.FrontData
  init_args: {problems: [zdt1, zdt2, zdt3], runs: 4}
trainer:
  max_epochs: 15
