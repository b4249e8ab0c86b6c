model:
  class_path: spread_zoo.training.DDPMModule
  init_args: {depth: 3, lr: 0.002}
data:
  class_path: spread_zoo.training.FamilyData
  init_args: {family: pdtlz3, tasks: 24, n: 200, polish: 0.3, steps: 100, batch_size: 256}
trainer:
  max_epochs: 12
