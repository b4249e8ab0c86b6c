model:
  class_path: spread_zoo.training.VAEModule
  init_args: {lr: 0.002}
data:
  class_path: spread_zoo.training.FamilyData
  init_args: {family: pdtlz1, tasks: 24, n: 200, steps: 100, batch_size: 256}
trainer:
  max_epochs: 12
