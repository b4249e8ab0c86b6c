model:
  class_path: spread_zoo.training.DiTModule
  init_args: {width: 128, depth: 3, heads: 4, predicts: noise}
data:
  class_path: spread_zoo.training.FrontData
  init_args: {problems: [zdt1, zdt2, zdt3], source: uniform, runs: 1, n: 10000, validate: false}
trainer:
  max_epochs: 8
