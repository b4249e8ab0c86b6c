model:
  class_path: spread_zoo.training.VAEModule
  init_args: {lr: 0.002}
data:
  class_path: spread_zoo.training.FamilyData
  init_args: {family: pdtlz3, tasks: 12, n: 100, steps: 400, batch_size: 256}
trainer:
  max_epochs: 12
