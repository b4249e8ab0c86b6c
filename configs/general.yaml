model:
  class_path: spread_zoo.training.GeneralModule
  init_args: {width: 48, depth: 2, heads: 3, rows: 384}
data:
  class_path: spread_zoo.training.ContextData
  init_args: {runs: 50, batch_size: 3, steps_per_epoch: 500}
trainer:
  max_epochs: 36
averaging: 0.997
patience: 0
