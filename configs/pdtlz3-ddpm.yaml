model:
  class_path: spread_zoo.training.DDPMModule
data:
  class_path: spread_zoo.training.FamilyData
  init_args: {family: pdtlz3, tasks: 24, n: 200, polish: 0.3, steps: 100, batch_size: 256}
trainer:
  max_epochs: 12
